//! Puts a reply together, from one body or from many deltas.

use serde::de::IgnoredAny;
use serde_json::Value as Json;

use super::json::Lenient;
use super::usage::{self, Shape, Usage};
use crate::chunks::Position;
use crate::content::{json_size, part_size};
use crate::{Invocation, Message, Part};

/// A reply past these is no longer added to, but its usage is still read.
const MAX_CHOICES: usize = 128;
const MAX_PARTS: usize = 4096;
const MAX_BYTES: usize = 4 << 20;

/// Providers' finish reasons, by the conventions' name for them.
const FINISH_REASONS: [(&str, &[&str]); 5] = [
    ("stop", &["end_turn", "stop_sequence", "completed", "eos"]),
    ("length", &["max_tokens", "max_output_tokens", "model_length", "model_context_window_exceeded"]),
    ("tool_call", &["tool_calls", "tool_use", "function_call"]),
    (
        "content_filter",
        &[
            "refusal",
            "safety",
            "recitation",
            "blocklist",
            "prohibited_content",
            "spii",
            "content_filtered",
            "guardrail_intervened",
        ],
    ),
    ("error", &["failed", "malformed_function_call"]),
];

#[derive(Debug, Default)]
pub(crate) struct Progress {
    /// The provider's index of each output message, in order.
    choices: Vec<u64>,
    calls: Vec<Call>,
    usage: Usage,
    bytes: usize,
    /// Whether the stream's last event has come.
    pub(crate) has_ended: bool,
    /// Whether the reply is whole, in an API whose messages are not read.
    pub(crate) is_complete: bool,
    pub(crate) is_in_background: bool,
    /// Whether the work goes on there after this reply.
    pub(crate) is_deferred: bool,
}

/// Where a tool call that is being streamed stands.
#[derive(Debug)]
struct Call {
    choice: u64,
    /// The provider's index for it.
    index: Option<u64>,
    /// Its place among the message's parts.
    place: usize,
}

pub(super) struct Reply<'a> {
    pub(super) invocation: &'a mut Invocation,
    pub(super) progress: &'a mut Progress,
    /// The provider's index of the output message being written.
    choice: u64,
    /// The text that this body or delta has added, piece by piece.
    pub(super) added: Vec<(String, Position)>,
}

impl<'a> Reply<'a> {
    pub(super) fn new(invocation: &'a mut Invocation, progress: &'a mut Progress) -> Self {
        Self { invocation, progress, choice: 0, added: Vec::new() }
    }

    pub(super) fn identify(&mut self, id: &Json, model: &Json) {
        for (known, given) in
            [(&mut self.invocation.response_id, id), (&mut self.invocation.response_model, model)]
        {
            if known.as_deref() != given.as_str() {
                *known = given.text().or(known.take());
            }
        }
    }

    /// Takes the counts in `usage`, and the cost if it states one. Says whether it has any counts.
    pub(super) fn count(&mut self, shape: Shape, usage: &Json) -> bool {
        self.count_with(shape, usage, &[])
    }

    /// The same, where `more` are counts that `usage` leaves out.
    pub(super) fn count_with(&mut self, shape: Shape, usage: &Json, more: &[&Json]) -> bool {
        self.charge(usage);
        self.progress.usage.read(shape, usage, more, self.invocation)
    }

    /// Takes the cost that `holder` states, if it does.
    pub(super) fn charge(&mut self, holder: &Json) {
        if holder.is_object() {
            self.progress.usage.read_cost(holder, self.invocation);
        }
    }

    pub(super) fn tier(&mut self, tier: &Json) {
        usage::read_tier(tier, self.invocation);
    }

    /// Turns to the message of this choice.
    pub(super) fn choice(&mut self, index: u64) -> &mut Self {
        self.choice = index;
        let (choices, messages) = (&mut self.progress.choices, &mut self.invocation.content.output_messages);
        if let Err(place) = choices.binary_search(&index)
            && choices.len() < MAX_CHOICES
        {
            choices.insert(place, index);
            messages.insert(place.min(messages.len()), Message::new("assistant", []));
        }
        self
    }

    /// `None` past the limit.
    fn message(&mut self) -> Option<&mut Message> {
        let place = self.progress.choices.binary_search(&self.choice).ok()?;
        self.invocation.content.output_messages.get_mut(place)
    }

    fn parts(&mut self) -> Option<&mut Vec<Part>> {
        let has_room = self.progress.bytes < MAX_BYTES;
        Some(&mut self.message()?.parts).filter(|parts| has_room && parts.len() < MAX_PARTS)
    }

    fn note(&mut self, text: String, position: Position) {
        self.added.push((text, if self.choice == 0 { position } else { Position::Aside }));
    }

    /// Adds a part. Text and reasoning join the same before them.
    pub(super) fn add(&mut self, part: Part) {
        let text = match &part {
            Part::Text(text) | Part::Reasoning(text) if text.is_empty() => return,
            Part::Text(text) | Part::Reasoning(text) => text.clone(),
            _ => String::new(),
        };
        let (mut position, bytes) = (Position::Continues, part_size(&part));
        if let Some(parts) = self.parts() {
            match (parts.last_mut(), part) {
                (Some(Part::Text(last)), Part::Text(more))
                | (Some(Part::Reasoning(last)), Part::Reasoning(more)) => last.push_str(&more),
                (_, part) => {
                    parts.push(part);
                    position = Position::BeginsPart;
                }
            }
        }
        self.progress.bytes = self.progress.bytes.saturating_add(bytes);
        self.note(text, position);
    }

    /// Begins or continues a tool call. Some providers give no index, or the same one to every call.
    pub(super) fn call(&mut self, index: Option<u64>, id: &Json, name: &Json, arguments: &Json) {
        let choice = self.choice;
        let is_candidate = |call: &&Call| call.choice == choice && (index.is_none() || call.index == index);
        let candidates: Vec<usize> =
            self.progress.calls.iter().rev().filter(is_candidate).map(|call| call.place).collect();
        let Some(parts) = self.parts() else { return };
        let has_the_id = |place: &&usize| matches!(parts.get(**place), Some(Part::ToolCall { id: Some(known), .. }) if known.as_str() == id.str());
        let earlier = candidates.iter().find(has_the_id).or(candidates.first()).copied();
        let earlier = earlier
            .filter(|place| parts.get(*place).is_some_and(|part| continues(part, id, name, arguments)));
        let place = earlier.unwrap_or(parts.len());
        if earlier.is_none() {
            parts.push(Part::tool_call("", "", Json::Null));
        }
        if let Part::ToolCall { id: known_id, name: known_name, arguments: known } = &mut parts[place] {
            *known_id = known_id.take().or(id.text());
            *known_name = name.text().unwrap_or(known_name.clone());
            match (known, arguments) {
                (_, Json::Null) => {}
                (Json::String(known), Json::String(more)) => known.push_str(more),
                (_, Json::String(more)) if more.is_empty() => {}
                (known, whole) => *known = whole.copied(),
            }
        }
        let bytes = arguments.as_str().map_or_else(|| json_size(arguments), str::len);
        self.progress.bytes = self.progress.bytes.saturating_add(bytes + id.str().len() + name.str().len());
        if earlier.is_none() {
            self.progress.calls.push(Call { choice, index, place });
            self.note(String::new(), Position::BeginsPart);
        }
        self.note(arguments.str().to_owned(), Position::Aside);
    }

    /// Forgets the deltas, for a provider that ends its stream with the whole reply.
    pub(super) fn start_over(&mut self) {
        self.progress.choices.clear();
        self.progress.calls.clear();
        self.progress.bytes = 0;
        self.invocation.content.output_messages.clear();
    }

    pub(super) fn finish(&mut self, reason: &Json) {
        let Some(message) = self.message().filter(|_| !reason.str().is_empty()) else { return };
        // A call that the provider ran itself has its result in the same message.
        let mut unanswered_calls = 0;
        for part in &mut message.parts {
            match part {
                Part::ToolCall { arguments, .. } => {
                    *arguments = parsed(std::mem::take(arguments));
                    unanswered_calls += 1;
                }
                Part::ToolResponse { .. } => unanswered_calls -= 1,
                _ => {}
            }
        }
        let reason = reason.str().to_ascii_lowercase();
        let reason = FINISH_REASONS
            .iter()
            .find(|(_, names)| names.contains(&&*reason))
            .map_or(&*reason, |(name, _)| name);
        message.finish_reason =
            crate::wire::text(if unanswered_calls > 0 && reason == "stop" { "tool_call" } else { reason });
    }
}

/// The JSON that a string holds, or else the value as it is.
pub(super) fn parsed(arguments: Json) -> Json {
    serde_json::from_str(arguments.str()).unwrap_or(arguments)
}

/// Whether a delta belongs to the tool call before it. Ids cannot be trusted to say: some providers give none, and
/// some a new one in each delta.
fn continues(earlier: &Part, id: &Json, name: &Json, arguments: &Json) -> bool {
    let Part::ToolCall { id: known_id, name: known_name, arguments: known } = earlier else { return false };
    if name.str().is_empty() || known_name.is_empty() {
        return true;
    }
    if name.str() != known_name.as_str() {
        return false;
    }
    let is_same_id = known_id.as_ref().zip(id.text()).map(|(known, given)| *known == given);
    let is_empty = |arguments: &Json| arguments.is_null() || arguments == "";
    let is_whole = known.is_object()
        || (known.str().trim_end().ends_with('}') && serde_json::from_str::<IgnoredAny>(known.str()).is_ok());
    match is_same_id {
        Some(true) => !(is_whole && known.is_string() && arguments.str().starts_with('{')),
        Some(false) if is_empty(known) && is_empty(arguments) => false,
        Some(false) => !is_whole,
        None => !is_whole || is_empty(arguments),
    }
}
