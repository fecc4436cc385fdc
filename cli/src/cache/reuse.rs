//! What a call could have read from the prompt cache.
//!
//! Each call is compared with one earlier call. That is the turn before it in its conversation, or if it opens one, a
//! call of its operation with nearly the same tools and system prompt. A call with neither had nothing to reuse.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;
use spanbus_genai::Kind;

use crate::model::{Call, Fingerprint, Prompt, Span, Trace};

/// A system prompt whose size moved by no more than this is taken for the same one, with a time or an id in it.
const EDIT_BYTES: u32 = 64;
const LEAST_BYTES_PER_TOKEN: u64 = 2;

/// A call to a generative model that has a count of its input, in its trace.
#[derive(Clone, Copy)]
pub(crate) struct Request<'a> {
    pub(crate) trace: &'a Trace,
    pub(crate) span: &'a Span,
    pub(super) call: &'a Call,
    /// The name of the span around it, or else its own.
    pub(super) operation: &'a str,
}

/// What a call could have read from the cache, given an earlier one.
pub(super) struct Reusable<'a> {
    pub(super) earlier: Request<'a>,
    pub(super) tokens: u64,
    pub(super) is_estimate: bool,
    /// Whether the two are turns of one conversation.
    pub(super) is_turn: bool,
}

/// In the order of their starts, and each once though two layers report it.
pub(super) fn requests<'a>(traces: &[&'a Trace]) -> Vec<Request<'a>> {
    let mut requests = Vec::new();
    for trace in traces {
        for (span, spent) in trace.spans().iter().zip(trace.spent_by_span()) {
            if let Some(call) = span.call.as_deref()
                && span.kind == Some(Kind::Llm)
                && spent.input_tokens > Some(0)
            {
                let around = trace.parent_of(span).map_or(span, |parent| &trace.spans()[parent]);
                requests.push(Request { trace, span, call, operation: &around.name });
            }
        }
    }
    requests.sort_by_key(|request| request.span.start);
    requests
}

impl<'a> Request<'a> {
    pub(super) fn input_tokens(&self) -> u64 {
        self.call.usage.spent.input_tokens.unwrap_or(0)
    }

    pub(super) fn cached_tokens(&self) -> u64 {
        self.call.usage.spent.cached_tokens.unwrap_or(0)
    }

    pub(super) fn session(&self) -> Option<&'a str> {
        self.call.session.as_deref().or(self.trace.session())
    }

    pub(super) fn model(&self) -> (Option<&'a str>, Option<&'a str>) {
        (self.call.provider.as_deref(), self.call.model())
    }

    /// The earlier call's prompt and this one's, if their fingerprints can be compared.
    pub(super) fn prompts(&self, earlier: &Self) -> Option<(&'a Prompt, &'a Prompt)> {
        earlier.call.prompt.as_ref().zip(self.call.prompt.as_ref()).filter(|(old, new)| old.key == new.key)
    }

    /// Those of `recent` that were answered before this call began.
    fn after<'b>(&self, recent: impl IntoIterator<Item = &'b Self>) -> impl Iterator<Item = &'b Self>
    where
        'a: 'b,
    {
        let start = self.span.start;
        recent.into_iter().filter(move |earlier| earlier.span.end <= start)
    }

    /// The tokens of its tools, its system prompt and its first `messages`, taking them to be spread like its bytes.
    fn tokens_up_to(&self, prompt: &Prompt, messages: usize) -> u64 {
        let share = prompt.bytes(messages) as f64 / prompt.bytes(usize::MAX).max(1) as f64;
        // An image has many tokens and few bytes, and must not lend them to the text before it.
        ((self.input_tokens() as f64 * share) as u64).min(prompt.bytes(messages) / LEAST_BYTES_PER_TOKEN)
    }

    /// What this call could reuse of the turn before it, which is the call of whose history it carries the most.
    pub(super) fn after_turn<'b>(&self, recent: impl Iterator<Item = &'b Self>) -> Option<Reusable<'a>>
    where
        'a: 'b,
    {
        let mut best: Option<(_, Reusable<'a>)> = None;
        let carried: FxHashMap<Fingerprint, usize> =
            self.call.prompt.iter().flat_map(|prompt| prompt.history.iter().copied().zip(1..)).collect();
        for earlier in self.after(recent) {
            let Some((old, new)) = self.prompts(earlier) else { continue };
            let shared: Vec<usize> =
                old.history.iter().filter_map(|message| carried.get(message).copied()).collect();
            let Some(&reach) = shared.last().filter(|_| self.continues(earlier, old, new)) else { continue };
            let is_extension = new.extends(old);
            let tokens = if is_extension { self.input_tokens() } else { self.tokens_up_to(new, reach) };
            let is_estimate = !is_extension || old.bytes(0) != new.bytes(0);
            let is_intact = (old.tools, old.system, earlier.model()) == (new.tools, new.system, self.model());
            let rank = (shared.len(), is_extension, is_intact);
            if best.as_ref().is_none_or(|(best, _)| rank > *best) {
                best = Some((
                    rank,
                    Reusable {
                        earlier: *earlier,
                        tokens: tokens.min(earlier.input_tokens()),
                        is_estimate,
                        is_turn: true,
                    },
                ));
            }
        }
        best.map(|(_, reusable)| reusable)
    }

    /// Whether this call repeats `earlier` or is a later turn of its conversation, given that they share a message.
    fn continues(&self, earlier: &Self, old: &Prompt, new: &Prompt) -> bool {
        if (old.tools, old.system, &old.history) == (new.tools, new.system, &new.history) {
            return true;
        }
        // Another prompt about the same question, as for a title, shares only its last message.
        if !new.history.iter().rev().skip(1).any(|message| old.history.contains(message)) {
            return false;
        }
        if self.session().is_some() || earlier.trace.id == self.trace.id {
            return true;
        }
        // Strangers have some messages in common, such as "yes".
        let has_last_turn =
            new.extends(old) || old.history.last().is_some_and(|last| new.history.contains(last));
        has_last_turn && earlier.operation == self.operation
    }

    /// With no message in common, or no fingerprints to compare, a session's prompt that has grown is the next turn.
    pub(super) fn after_turn_by_size(&self, in_session: &VecDeque<Self>) -> Option<Reusable<'a>> {
        self.session()?;
        let earlier = *self.after(in_session).find(|earlier| earlier.operation == self.operation)?;
        let is_longer = |(old, new): (&Prompt, &Prompt)| {
            old.history.len() < new.history.len() && old.bytes(0).abs_diff(new.bytes(0)) <= EDIT_BYTES.into()
        };
        let has_grown =
            earlier.input_tokens() <= self.input_tokens() && self.prompts(&earlier).is_none_or(is_longer);
        has_grown.then(|| Reusable {
            earlier,
            tokens: earlier.input_tokens(),
            is_estimate: true,
            is_turn: true,
        })
    }

    /// What this call could reuse of how another conversation opened, in the last `lifetime` if that is known.
    pub(super) fn after_opening(
        &self,
        of_operation: &VecDeque<Self>,
        lifetime: Option<u64>,
    ) -> Option<Reusable<'a>> {
        let mut best: Option<(_, Reusable<'a>)> = None;
        for earlier in self.after(of_operation).filter(|earlier| earlier.model() == self.model()) {
            let Some((old, new)) = self.prompts(earlier) else { continue };
            let parts = [(old.tools, new.tools), (old.system, new.system)];
            let same_parts = parts.iter().filter(|(old, new)| old == new).count();
            let is_near = parts.iter().all(|(old, new)| old.bytes.abs_diff(new.bytes) <= EDIT_BYTES);
            let is_gone = lifetime.is_some_and(|lifetime| self.span.start - earlier.span.end > lifetime);
            // A change is not to blame where the prefix would have expired anyway.
            if !is_near || (is_gone && same_parts < parts.len()) {
                continue;
            }
            let same_messages =
                old.history.iter().zip(&new.history).take_while(|(old, new)| old == new).count();
            let rank = (same_parts, same_messages);
            if best.as_ref().is_none_or(|(best, _)| rank > *best) {
                let tokens = self.tokens_up_to(new, same_messages).min(earlier.input_tokens());
                best =
                    Some((rank, Reusable { earlier: *earlier, tokens, is_estimate: true, is_turn: false }));
            }
        }
        best.map(|(_, reusable)| reusable)
    }
}
