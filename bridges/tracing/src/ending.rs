//! How a `tracing` span ended. `tracing` has no outcome, so it is read from the fields as the span closes.

use spanbus::internal::span::span_field;
use spanbus::{Context, ErrorInfo, Value};
use spanbus_genai::internal::layers::{Ending, last_ending};
use spanbus_genai::{Kind, keys};
use tracing::Metadata;

const STATUS: &str = "otel.status_code";
const TOOL_OUTCOME: &str = "gen_ai.tool.call.outcome";
/// Any of these is a failure, and names it.
const NAMES: [&str; 3] = ["error.type", "exception.type", "gen_ai.tool.error.type"];
const MESSAGES: [&str; 5] =
    ["otel.status_message", "otel.status_description", "error.message", "exception.message", "error"];
/// A model call that has had its whole reply has one of these.
const OF_A_REPLY: [&str; 5] = [
    "gen_ai.usage.input_tokens",
    "gen_ai.usage.output_tokens",
    "gen_ai.response.finish_reasons",
    "gen_ai.response.id",
    "gen_ai.output.messages",
];

/// Whether a span that declares these fields can end in any way but well.
pub(crate) fn can_tell(span: &Metadata<'_>) -> bool {
    span.fields()
        .iter()
        .any(|field| [STATUS, "exception.message"].contains(&field.name()) || NAMES.contains(&field.name()))
}

/// `kind` is that of its typed operation, if it is one.
pub(crate) fn of(span: &Context, declared: &Metadata<'_>, kind: Option<Kind>) -> Ending {
    let text = |key: &str| span_field(span, key)?.as_str().filter(|text| !text.is_empty()).map(str::to_owned);
    let says = |key: &str, word: &str| text(key).is_some_and(|text| text.eq_ignore_ascii_case(word));
    let inside = kind.and_then(|_| last_ending(span));
    // What was read from the wire is the better word.
    if let (Some(ending), Some(true)) = (&inside, kind.map(Kind::is_model_call)) {
        return ending.clone();
    }
    if says(STATUS, "ok") {
        return Ending::Finished;
    }
    let status = span_field(span, &keys::STATUS_CODE).and_then(|status| status.as_u64());
    let failing_status =
        status.filter(|status| *status >= 400 && kind.is_some()).map(|status| status.to_string());
    let name = NAMES.into_iter().find_map(text).or(failing_status);
    let has_error_field =
        kind.is_some() && (text("error").is_some() || span_field(span, "error") == Some(Value::Bool(true)));
    if name.is_some()
        || has_error_field
        || says(STATUS, "error")
        || says(TOOL_OUTCOME, "error")
        || text("exception.message").is_some()
    {
        let message = MESSAGES.into_iter().find_map(text).unwrap_or_default();
        return Ending::Failed(ErrorInfo::new(name.unwrap_or("error".into()), message));
    }
    // A field that was declared for the end and never filled in shows that the end did not come.
    let is_declared =
        |key: &str| declared.fields().iter().any(|field| crate::typed::key(field.name()) == key);
    let lacks_all = |keys: &[&str]| {
        keys.iter().any(|key| is_declared(key)) && keys.iter().all(|key| span_field(span, key).is_none())
    };
    match kind {
        Some(kind) if kind.is_model_call() && lacks_all(&OF_A_REPLY) => Ending::Cancelled,
        Some(Kind::Tool) if lacks_all(&[TOOL_OUTCOME]) => Ending::Cancelled,
        Some(Kind::Agent) => inside.unwrap_or(Ending::Finished),
        _ => Ending::Finished,
    }
}
