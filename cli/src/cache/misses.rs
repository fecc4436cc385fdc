//! Finding the calls that read less from the prompt cache than an earlier call had left there.
//!
//! If a call read clearly fewer tokens from the cache than were [`Reusable`], it is a [`Miss`]. Its [`Cause`] is the
//! first thing that would have kept the provider from finding the prefix.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;
use serde::Serialize;

use super::reuse::{Request, Reusable, requests};
use super::rules::{Rules, USUAL_BLOCK_TOKENS};
use crate::model::Trace;

/// How many of the latest calls in a session, or of an operation, a call is compared with.
const RECENT_CALLS: usize = 64;
/// Where tokens are estimated and nothing is seen to have changed, a shortfall of one part in this many is no miss.
const ESTIMATE_PARTS: u64 = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(into = "&'static str")]
pub(crate) enum Cause {
    TooShort,
    ModelChanged,
    ToolsChanged,
    SystemChanged,
    HistoryChanged,
    NotRequested,
    Expired,
    Unknown,
}

impl From<Cause> for &'static str {
    fn from(cause: Cause) -> Self {
        match cause {
            Cause::TooShort => "too_short",
            Cause::ModelChanged => "model_changed",
            Cause::ToolsChanged => "tools_changed",
            Cause::SystemChanged => "system_changed",
            Cause::HistoryChanged => "history_changed",
            Cause::NotRequested => "not_requested",
            Cause::Expired => "expired",
            Cause::Unknown => "unknown",
        }
    }
}

impl Cause {
    pub(crate) fn advice(self) -> &'static str {
        match self {
            Self::TooShort => "The shared prefix is shorter than this model caches.",
            Self::ModelChanged => "The conversation moved to another model, which has a cache of its own.",
            Self::ToolsChanged => "The tools differ. Send the same ones, in the same order.",
            Self::SystemChanged => {
                "The system prompt differs. Move what varies, such as the time, to the last message."
            }
            Self::HistoryChanged => {
                "Earlier messages were dropped or rewritten. Only append, and trim seldom and by much."
            }
            Self::NotRequested => "This provider caches only what a request marks, as with cache_control.",
            Self::Expired => "The prefix went unused for longer than the provider keeps it.",
            Self::Unknown => {
                "No change shows. The provider may have dropped the prefix, or the calls lack fingerprints under one key."
            }
        }
    }
}

pub(crate) struct Miss<'a> {
    pub(crate) request: Request<'a>,
    pub(super) earlier: Request<'a>,
    pub(crate) cause: Cause,
    pub(crate) lost_tokens: u64,
}

pub(crate) struct Findings<'a> {
    pub(crate) misses: Vec<Miss<'a>>,
    /// Those to a server that never says what it read from a cache.
    pub(super) unreported: Vec<Request<'a>>,
}

pub(crate) fn find<'a>(traces: &[&'a Trace]) -> Findings<'a> {
    let requests = requests(traces);
    // The log's own evidence outranks the rules, as for a local server that goes by a provider's name.
    // A model that counts cached tokens and never had a hit has `u64::MAX`.
    let mut least_hits: FxHashMap<_, u64> = FxHashMap::default();
    for request in &requests {
        if let Some(cached) = request.call.usage.spent.cached_tokens {
            let least = least_hits.entry(request.model()).or_insert(u64::MAX);
            if cached > 0 {
                *least = cached.min(*least);
            }
        }
    }

    let mut findings = Findings { misses: Vec::new(), unreported: Vec::new() };
    let mut by_session: FxHashMap<_, VecDeque<Request<'a>>> = FxHashMap::default();
    let mut by_operation: FxHashMap<_, VecDeque<Request<'a>>> = FxHashMap::default();
    let mut by_last_message = FxHashMap::default();
    for request in requests {
        let in_session = by_session.entry(request.session()).or_default();
        let of_operation = by_operation.entry(request.operation).or_default();
        let mut by_history = None;
        // Calls with no session share one queue, which a busy server turns over between two turns.
        if let Some(prompt) = request.call.prompt.as_ref().filter(|_| request.session().is_none()) {
            by_history =
                prompt.history.iter().rev().find_map(|message| by_last_message.get(message).copied());
            by_last_message.extend(prompt.history.last().map(|last| (*last, request)));
        }
        let mut rules = Rules::of(request.call);
        let least_hit = least_hits.get(&request.model()).copied();
        if least_hit.is_some_and(|tokens| tokens < rules.least_tokens) {
            (rules.least_tokens, rules.block_tokens) = (0, USUAL_BLOCK_TOKENS);
        }
        if !rules.is_known && least_hit.is_none() {
            findings.unreported.push(request);
        } else if let Some(reusable) = request
            .after_turn(in_session.iter().chain(&by_history))
            .or_else(|| request.after_turn_by_size(in_session))
            .or_else(|| request.after_opening(of_operation, rules.lifetime))
        {
            findings.misses.extend(request.miss(&reusable, &rules));
        }
        for recent in [in_session, of_operation] {
            recent.push_front(request);
            recent.truncate(RECENT_CALLS);
        }
    }
    findings
}

impl<'a> Request<'a> {
    fn miss(self, reusable: &Reusable<'a>, rules: &Rules) -> Option<Miss<'a>> {
        let lost_tokens = reusable.tokens.min(rules.most_tokens).saturating_sub(self.cached_tokens());
        let cause = self.cause(reusable, rules);
        let mut leeway = rules.block_tokens;
        let has_changed = matches!(cause, Cause::ToolsChanged | Cause::SystemChanged | Cause::HistoryChanged);
        if reusable.is_estimate && !has_changed {
            leeway = leeway.max(reusable.tokens / ESTIMATE_PARTS);
        }
        // With nothing read, no rounding explains the shortfall.
        let is_miss =
            lost_tokens > leeway || (self.cached_tokens() == 0 && lost_tokens > 0 && !reusable.is_estimate);
        is_miss.then_some(Miss { request: self, earlier: reusable.earlier, cause, lost_tokens })
    }

    fn cause(&self, reusable: &Reusable<'a>, rules: &Rules) -> Cause {
        let earlier = &reusable.earlier;
        let prompts = self.prompts(earlier);
        let has_used_cache =
            |request: &Self| request.cached_tokens() > 0 || request.call.cache_write_tokens > 0;
        let lifetime = Rules::of(earlier.call).lifetime.max(rules.lifetime);
        if reusable.tokens < rules.least_tokens && self.cached_tokens() == 0 {
            Cause::TooShort
        } else if earlier.model() != self.model() {
            Cause::ModelChanged
        } else if rules.needs_request && !has_used_cache(self) {
            Cause::NotRequested
        } else if prompts.is_some_and(|(old, new)| old.tools != new.tools) {
            Cause::ToolsChanged
        } else if prompts.is_some_and(|(old, new)| old.system != new.system) {
            Cause::SystemChanged
        } else if prompts.is_some_and(|(old, new)| reusable.is_turn && !new.extends(old)) {
            Cause::HistoryChanged
        } else if rules.needs_request && (!has_used_cache(earlier) || self.call.cache_write_tokens == 0) {
            Cause::NotRequested
        } else if lifetime.is_some_and(|lifetime| self.span.start - earlier.span.end > lifetime) {
            Cause::Expired
        } else {
            Cause::Unknown
        }
    }
}
