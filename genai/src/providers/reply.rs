//! Puts a reply together, from one body or from many deltas.

use serde_json::Value as Json;

use super::json::Lenient;
use crate::chunks::Position;
use crate::{Invocation, Message, Part, Tokens};

/// A reply past these is no longer added to, but its usage is still read.
const MAX_CHOICES: usize = 128;
const MAX_PARTS: usize = 4096;
const MAX_BYTES: usize = 4 << 20;

/// Providers' finish reasons, by the conventions' name for them.
const FINISH_REASONS: [(&str, &[&str]); 5] = [
    ("stop", &["end_turn", "stop_sequence", "completed", "eos"]),
    ("length", &["max_tokens", "max_output_tokens", "model_length", "model_context_window_exceeded"]),
    ("tool_call", &["tool_calls", "tool_use", "function_call"]),
    ("content_filter", &["refusal", "safety", "recitation", "blocklist", "prohibited_content", "spii"]),
    ("error", &["failed", "malformed_function_call"]),
];

#[derive(Debug, Default)]
pub(super) struct Progress {
    /// The provider's index of each output message.
    choices: Vec<u64>,
    calls: Vec<Call>,
    /// The provider's latest figure.
    stated_cost: Option<f64>,
    bytes: usize,
}

/// Where a tool call that is being streamed stands.
#[derive(Debug)]
struct Call {
    message: usize,
    /// The provider's index for it.
    index: Option<u64>,
    /// Its place among the message's parts.
    place: usize,
}

pub(super) struct Reply<'a> {
    pub(super) invocation: &'a mut Invocation,
    progress: &'a mut Progress,
    /// The output message being written; `None` past the limit.
    message: Option<usize>,
    /// The text that this body or delta has added, piece by piece.
    pub(super) added: Vec<(String, Position)>,
}

impl<'a> Reply<'a> {
    pub(super) fn new(invocation: &'a mut Invocation, progress: &'a mut Progress) -> Self {
        Self { invocation, progress, message: None, added: Vec::new() }
    }

    pub(super) fn identify(&mut self, id: &Json, model: &Json) {
        let invocation = &mut *self.invocation;
        invocation.response_id = id.text().or(invocation.response_id.take());
        invocation.response_model = model.text().or(invocation.response_model.take());
    }

    /// Takes the counts that `newer` has. Providers send running totals, so nothing is added up.
    pub(super) fn count(&mut self, newer: Tokens) {
        let older = self.invocation.tokens;
        self.invocation.tokens = Tokens {
            input: newer.input.or(older.input),
            output: newer.output.or(older.output),
            cache_read: newer.cache_read.or(older.cache_read),
            cache_write: newer.cache_write.or(older.cache_write),
            reasoning: newer.reasoning.or(older.reasoning),
        };
    }

    /// Takes the cost that `usage` states, if it does.
    pub(super) fn charge(&mut self, usage: &Json) {
        const TICKS_PER_DOLLAR: f64 = 1e10;
        let in_dollars = [&usage["cost"], &usage["cost"]["total_cost"], &usage["estimated_cost"]];
        let in_ticks = usage["cost_in_usd_ticks"].as_f64().map(|ticks| ticks / TICKS_PER_DOLLAR);
        let is_set_by_the_program = self.invocation.cost != self.progress.stated_cost;
        if !is_set_by_the_program
            && let Some(cost) = in_dollars.into_iter().find_map(Json::as_f64).or(in_ticks)
        {
            self.invocation.cost = Some(cost);
            self.progress.stated_cost = Some(cost);
        }
    }

    /// Turns to the message of this choice.
    pub(super) fn choice(&mut self, index: u64) -> &mut Self {
        let choices = &mut self.progress.choices;
        if !choices.contains(&index) && choices.len() < MAX_CHOICES {
            choices.push(index);
        }
        self.message = choices.iter().position(|known| *known == index);
        let messages = &mut self.invocation.content.output_messages;
        messages.resize_with(messages.len().max(choices.len()), || Message::new("assistant", []));
        self
    }

    fn parts(&mut self) -> Option<&mut Vec<Part>> {
        let parts = &mut self.invocation.content.output_messages.get_mut(self.message?)?.parts;
        (parts.len() < MAX_PARTS && self.progress.bytes < MAX_BYTES).then_some(parts)
    }

    fn note(&mut self, text: String, position: Position) {
        self.progress.bytes = self.progress.bytes.saturating_add(text.len());
        self.added.push((text, if self.message == Some(0) { position } else { Position::Aside }));
    }

    /// Adds a part. Text and reasoning join the same before them.
    pub(super) fn add(&mut self, part: Part) {
        let text = match &part {
            Part::Text(text) | Part::Reasoning(text) if text.is_empty() => return,
            Part::Text(text) | Part::Reasoning(text) => text.clone(),
            _ => String::new(),
        };
        let mut position = Position::Continues;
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
        self.note(text, position);
    }

    /// Begins or continues a tool call. Some providers give no index, or the same one to every
    /// call, so a new id also begins one.
    pub(super) fn call(&mut self, index: Option<u64>, id: &Json, name: &Json, arguments: &Json) {
        let Some(message) = self.message else { return };
        let earlier = self
            .progress
            .calls
            .iter()
            .rfind(|call| call.message == message && (index.is_none() || call.index == index))
            .map(|call| call.place);
        let Some(parts) = self.parts() else { return };
        let continues = |place: &usize| match (parts.get(*place), id.text()) {
            (Some(Part::ToolCall { id: Some(known), .. }), Some(id)) => *known == id,
            (Some(Part::ToolCall { .. }), _) => index.is_some() || name.text().is_none(),
            _ => false,
        };
        let place = earlier.filter(continues).unwrap_or(parts.len());
        if place == parts.len() {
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
        if earlier != Some(place) {
            self.progress.calls.push(Call { message, index, place });
            self.note(String::new(), Position::BeginsPart);
        }
        self.note(arguments.str().to_owned(), Position::Aside);
    }

    /// Forgets the deltas, for a provider that ends its stream with the whole reply.
    pub(super) fn start_over(&mut self) {
        *self.progress = Progress::default();
        self.invocation.content.output_messages.clear();
    }

    pub(super) fn finish(&mut self, reason: &Json) {
        let messages = &mut self.invocation.content.output_messages;
        let Some(message) =
            self.message.and_then(|message| messages.get_mut(message)).filter(|_| reason.text().is_some())
        else {
            return;
        };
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
