//! Adding to the current operation. Outside one, and with no one listening, these do nothing.

use std::sync::atomic::Ordering::Relaxed;

use spanbus::internal::privacy::HiddenText;
use spanbus::internal::span::{emit_from, with_current};
use spanbus::{Context, Failure, Payload, Source, UserContext, has_subscribers};

use crate::capturing::Capturing;
use crate::chunks::{self, Position};
use crate::content::{Side, write_finish_reasons};
use crate::settings::{warn, with_settings};
use crate::state::State;
use crate::wire::NOT_NEGATIVE;
use crate::{Contents, Kind, ToContent, Tokens, keys, lock};

/// The nearest typed operation, or the current span where there is none.
struct Target<'a> {
    context: &'a Context,
    state: Option<&'a State>,
    /// The innermost operation's decision, wherever the content goes.
    capture: Option<bool>,
}

impl Target<'_> {
    #[inline]
    fn record(&self, fill: impl FnOnce(&mut Payload)) {
        let mut payload = Payload::new();
        fill(&mut payload);
        match self.state {
            Some(state) => state.record(self.context, payload),
            None => self.context.record(payload),
        }
    }

    #[inline]
    fn capturing(&self, value: &(impl ToContent + ?Sized)) -> Capturing {
        let choice = value.capture().or(self.capture);
        if let (Some(false), Some(state)) = (choice, self.state) {
            state.opted_out.store(true, Relaxed);
        }
        // A span that is not sampled is heard of only to be counted or for its failure, and without its content.
        if self.context.is_sampled() { Capturing::of(choice) } else { Capturing::Off }
    }

    fn span(&self) -> Context {
        self.state.and_then(|state| lock(&state.open).context.clone()).unwrap_or_else(|| self.context.clone())
    }
}

#[inline]
fn with_operation(f: impl FnOnce(Target<'_>)) {
    if !has_subscribers() {
        return;
    }
    with_current(|context| {
        if context.is_recording() {
            let nearest = context.value::<State>();
            let state = nearest.filter(|state| state.covers(context));
            // A refusal to capture still holds where its operation no longer does.
            let capture =
                nearest.and_then(|nearest| nearest.capture).filter(|capture| state.is_some() || !capture);
            f(Target { context, state, capture });
        }
    });
}

/// Like [`with_operation`], but a model call around it comes first.
#[inline]
fn with_model_call(f: impl FnOnce(Target<'_>)) {
    with_operation(|target| {
        let call =
            target.state.filter(|state| !state.kind.is_model_call()).and_then(|state| state.model_call());
        let open_call = call.as_deref().filter(|call| call.covers(target.context));
        f(Target { state: open_call.or(target.state), ..target });
    });
}

/// Sets what went into the current operation: its messages, a tool's arguments or a retrieval's
/// query. Unless it is captured, only its type and length are recorded.
pub fn set_input(input: &(impl ToContent + ?Sized)) {
    set_content(Side::Input, input);
}

/// Sets what came out of the current operation: its messages, a tool's result or a retrieval's
/// documents. Unless it is captured, only its type and length are recorded.
pub fn set_output(output: &(impl ToContent + ?Sized)) {
    set_content(Side::Output, output);
}

fn set_content(side: Side, value: &(impl ToContent + ?Sized)) {
    with_operation(|target| {
        let kind = target.state.map_or(Kind::Custom, |state| state.kind);
        let capturing = target.capturing(value);
        if capturing.is_on() || target.state.is_some_and(|state| state.keeps_content) {
            set_wanted_content(&target, side, kind, capturing, value);
        } else {
            target.record(|payload| write_content(payload, side, kind, capturing, value, None));
        }
    });
}

/// For content that is captured, or kept for evaluators. Only that is converted.
fn set_wanted_content(
    target: &Target<'_>,
    side: Side,
    kind: Kind,
    capturing: Capturing,
    value: &(impl ToContent + ?Sized),
) {
    let content = Contents::of(value.to_data(), side, kind);
    let captured = capturing.is_on().then_some(&content);
    target.record(|payload| write_content(payload, side, kind, capturing, value, captured));
    if let Some(state) = target.state {
        lock(&state.open).has_output |= side == Side::Output;
        state.keep(content);
    }
}

/// Writes `captured` if there is that, and otherwise the type and length of `value`.
#[inline]
fn write_content(
    payload: &mut Payload,
    side: Side,
    kind: Kind,
    capturing: Capturing,
    value: &(impl ToContent + ?Sized),
    captured: Option<&Contents>,
) {
    match (captured, value.as_text()) {
        (Some(content), _) => content.write(capturing, payload),
        (None, Some(text)) => payload.insert(side.key(kind), &HiddenText(text)),
        (None, None) => payload.insert(side.key(kind), &capturing.mark(value)),
    }
    if side == Side::Output {
        write_finish_reasons(value.as_messages(), payload);
    } else if kind == Kind::Llm {
        crate::fingerprint::write_input(value, payload);
    }
}

/// Sets the model of the current model call: the one asked for if that is not known yet, and
/// otherwise the one that answered.
pub fn set_model(model: impl AsRef<str>) {
    with_model_call(|target| match model.as_ref() {
        "" => warn("`set_model` is skipped: the name is empty".into()),
        model => {
            let answered = target.state.is_some_and(|state| state.has_model.swap(true, Relaxed));
            target.record(|payload| {
                payload.insert(if answered { keys::RESPONSE_MODEL } else { keys::REQUEST_MODEL }, model)
            });
        }
    });
}

/// Sets token counts on the model call that this is in, however deep, unless a tool, agent or workflow is nearer.
/// The other setters of a model call, and [`emit_chunk`], find it in the same way.
///
/// Counts that `tokens` lacks stay as they were, so a stream can report them as they come.
pub fn set_tokens(tokens: Tokens) {
    with_model_call(|target| target.record(|payload| tokens.write_keyed(payload)));
}

/// Sets the cost, in US dollars, of the model call that this is in.
pub fn set_cost(dollars: f64) {
    with_model_call(|target| {
        if NOT_NEGATIVE.check(keys::COST, dollars) {
            target.record(|payload| payload.insert(keys::COST, &dollars));
        }
    });
}

/// Sets the HTTP status that answered the model call that this is in. It does not fail the call.
pub fn set_status_code(status: u16) {
    with_model_call(|target| target.record(|payload| payload.insert(keys::STATUS_CODE, &status)));
}

/// Sets how many attempts followed the first, on the model call that this is in.
pub fn set_retry_count(retries: u64) {
    with_model_call(|target| target.record(|payload| payload.insert(keys::RETRY_COUNT, &retries)));
}

/// Sets whether the model call that this is in ran out of time. It does not fail the call.
pub fn set_timed_out(timed_out: bool) {
    with_model_call(|target| target.record(|payload| payload.insert(keys::TIMED_OUT, &timed_out)));
}

/// Makes the current operation close with `error`, even if its function returns normally.
pub fn set_error<E: Failure<How> + ?Sized, How>(error: &E) {
    with_operation(|target| target.span().record_error(error.to_error_info()));
}

/// Adds fields to the current operation, under the configured namespace.
pub fn set_metadata(metadata: impl Into<Payload>) {
    with_operation(|target| {
        let metadata = metadata.into();
        target.record(|payload| *payload = with_settings(|settings| metadata.under(&settings.namespace)));
    });
}

/// Emits a piece of a streamed reply, on the model call that this is in. The first sets the time to
/// first token. Unless an output is set, the text pieces together become it.
///
/// With capture on, a piece of text is emitted once its last word is complete. These show only their type and length,
/// so that the pieces give away nothing that the whole output masks:
///
/// - all of them, if a redaction hook is set;
/// - those from the reply's first secret on, or from its first piece that is not captured;
/// - from a provider's stream, a tool call's arguments and the text of any choice but the first;
/// - a piece that is not text, or is emitted outside a typed operation. These are not joined, so call [`set_output`].
pub fn emit_chunk(chunk: &(impl ToContent + ?Sized)) {
    emit_chunk_at(chunk, Position::Continues);
}

pub(crate) fn emit_chunk_at(chunk: &(impl ToContent + ?Sized), position: Position) {
    with_model_call(|target| {
        let capturing = target.capturing(chunk);
        let withheld = || chunks::payload_of(&Capturing::Off.mark(chunk));
        // With no operation to keep the text before it, nothing shows that a chunk is safe.
        let Some(state) = target.state else {
            return emit_from(Source::default(), target.context, keys::CHUNK_EVENT, withheld());
        };
        state.note_chunk(chunk.as_text() != Some(""));
        if let Some(text) = chunk.as_text() {
            state.note_streamed(text, capturing);
            state.emit_chunks(|chunks| chunks.add_text(text, position, capturing));
        } else {
            let payload = withheld();
            state.emit_chunks(|chunks| chunks.add_withheld(payload));
        }
    });
}

/// The user context that puts everything in a session: pass it to [`spanbus::run_with_context`].
pub fn session(id: impl AsRef<str>) -> UserContext {
    let mut context = UserContext::new();
    context.insert(keys::SESSION_ID, id.as_ref());
    context
}

/// The user context that gives everything these attributes, under the configured namespace: pass it
/// to [`spanbus::run_with_context`].
pub fn custom_attributes(attributes: impl Into<UserContext>) -> UserContext {
    let attributes = attributes.into();
    with_settings(|settings| attributes.under(&settings.namespace))
}
