//! Where each API has its usage, its service tier and its cost.
//!
//! A [`Shape`] is a table of the counts in a usage object, and the units that each adds to. A stream gives running
//! totals, and a later frame may leave a count out or give it as zero, so each keeps its last value above zero.

use serde_json::Value as Json;

use super::json::Lenient;
use crate::unit::Unit::{self, *};
use crate::{Invocation, keys};

/// In a path, `a.b` goes into an object, or to the item of a list whose modality or lifetime is `b`. Of `a|b`, the
/// first that is there counts.
pub(super) type Shape = &'static [(&'static str, &'static [Unit])];

/// The input count includes cached tokens.
pub(super) const OPENAI: Shape = &[
    ("prompt_tokens|input_tokens", &[Input]),
    ("completion_tokens|output_tokens", &[Output]),
    (
        "prompt_tokens_details.cached_tokens|input_tokens_details.cached_tokens|prompt_cache_hit_tokens|cached_tokens\
         |cache_read_input_tokens|num_cached_tokens",
        &[CacheRead],
    ),
    (
        "prompt_tokens_details.cache_write_tokens|input_tokens_details.cache_write_tokens|cache_creation_input_tokens",
        &[CacheWrite],
    ),
    (
        "completion_tokens_details.reasoning_tokens|output_tokens_details.reasoning_tokens|reasoning_tokens",
        &[Reasoning],
    ),
    (
        "prompt_tokens_details.audio_tokens|input_tokens_details.audio_tokens|input_token_details.audio_tokens",
        &[AudioInput],
    ),
    ("completion_tokens_details.audio_tokens|output_tokens_details.audio_tokens", &[AudioOutput]),
    ("prompt_tokens_details.image_tokens|input_tokens_details.image_tokens", &[ImageInput]),
    ("completion_tokens_details.image_tokens|output_tokens_details.image_tokens", &[ImageOutput]),
    (
        "cache_creation.ephemeral_1h_input_tokens|prompt_tokens_details.cache_creation_token_details.ephemeral_1h_input_tokens",
        &[HourCacheWrite],
    ),
    ("num_search_queries|server_tool_use.web_search_requests", &[WebSearches]),
    ("seconds|duration|prompt_audio_seconds", &[AudioSeconds]),
];

/// For the APIs whose tokens are all input.
pub(super) const TOTAL_ONLY: Shape = &[("total_tokens", &[Input])];

pub(super) const ANTHROPIC: Shape = &[
    ("input_tokens", &[Input]),
    ("cache_read_input_tokens", &[Input, CacheRead]),
    ("cache_creation_input_tokens", &[Input, CacheWrite]),
    ("cache_creation.ephemeral_1h_input_tokens", &[HourCacheWrite]),
    ("output_tokens", &[Output]),
    ("output_tokens_details.thinking_tokens", &[Reasoning]),
    ("server_tool_use.web_search_requests", &[WebSearches]),
];

pub(super) const GEMINI: Shape = &[
    ("promptTokenCount", &[Input]),
    ("toolUsePromptTokenCount", &[Input]),
    ("cachedContentTokenCount", &[CacheRead]),
    ("candidatesTokenCount", &[Output]),
    ("thoughtsTokenCount", &[Output, Reasoning]),
    ("promptTokensDetails.audio|promptTokenDetails.audio", &[AudioInput]),
    ("promptTokensDetails.image|promptTokenDetails.image", &[ImageInput]),
    ("promptTokensDetails.document|promptTokenDetails.document", &[ImageInput]),
    ("promptTokensDetails.video|promptTokenDetails.video", &[VideoInput]),
    ("cacheTokensDetails.audio", &[AudioCacheRead]),
    ("cacheTokensDetails.image", &[ImageCacheRead]),
    ("candidatesTokensDetails.audio", &[AudioOutput]),
    ("candidatesTokensDetails.image", &[ImageOutput]),
    ("candidatesTokensDetails.video", &[VideoOutput]),
];

/// Converse's `usage`, and the `amazon-bedrock-invocationMetrics` at the end of a stream.
pub(super) const BEDROCK: Shape = &[
    ("inputTokens|inputTokenCount", &[Input]),
    ("cacheReadInputTokens|cacheReadInputTokenCount", &[Input, CacheRead]),
    ("cacheWriteInputTokens|cacheWriteInputTokenCount", &[Input, CacheWrite]),
    ("cacheDetails.1h", &[HourCacheWrite]),
    ("outputTokens|outputTokenCount", &[Output]),
];

pub(super) const OLLAMA: Shape =
    &[("prompt_eval_count", &[Input]), ("prompt_eval_cached_count", &[CacheRead]), ("eval_count", &[Output])];

/// The tiers that need no mention.
const STANDARD_TIERS: [&str; 6] =
    ["", "auto", "default", "on_demand", "standard", "traffic_type_unspecified"];

/// The value at `path`, or null.
pub(super) fn at<'a>(mut json: &'a Json, path: &str) -> &'a Json {
    for step in path.split('.').filter(|step| !step.is_empty()) {
        let is_meant = |item: &&Json| item.any(&["modality", "ttl", "type"]).str().eq_ignore_ascii_case(step);
        json = match json {
            Json::Array(items) => items.iter().find(is_meant).unwrap_or_default().any(&[
                "tokenCount",
                "tokens",
                "inputTokens",
                "count",
            ]),
            Json::Object(_) => &json[step],
            _ => return &Json::Null,
        };
    }
    json
}

/// One call's counts so far.
#[derive(Debug, Default)]
pub(super) struct Usage {
    /// By the paths of a shape's row.
    latest: Vec<(&'static str, f64)>,
    stated_cost: Option<f64>,
}

impl Usage {
    /// Raises the call's counts to those of `usage` plus those of `more`. Says whether it has any.
    pub(super) fn read(&mut self, shape: Shape, usage: &Json, more: &[&Json], call: &mut Invocation) -> bool {
        if !usage.is_object() {
            return false;
        }
        let (mut totals, mut has_any) = ([None; Unit::ALL.len()], false);
        for (paths, units) in shape {
            let count_in = |usage: &Json| paths.split('|').find_map(|path| at(usage, path).amount());
            if let Some(count) = count_in(usage) {
                self.note(paths, count + more.iter().filter_map(|more| count_in(more)).sum::<f64>());
                has_any = true;
            }
            if let Some((_, count)) = self.latest.iter().find(|(known, _)| known == paths) {
                for unit in *units {
                    *totals[*unit as usize].get_or_insert(0.0) += count;
                }
            }
        }
        for (unit, total) in Unit::ALL.iter().zip(totals) {
            if let Some(total) = total {
                unit.raise(call, total);
            }
        }
        has_any
    }

    fn note(&mut self, paths: &'static str, count: f64) {
        match self.latest.iter_mut().find(|(known, _)| *known == paths) {
            Some((_, known)) if count > 0.0 => *known = count,
            Some(_) => {}
            None => self.latest.push((paths, count)),
        }
    }

    /// Takes the cost that `holder` states, if it does. It is a body, or the usage in one.
    pub(super) fn read_cost(&mut self, holder: &Json, call: &mut Invocation) {
        let is_set_by_the_program = call.cost != self.stated_cost;
        if let Some(cost) = stated_cost(holder).filter(|_| !is_set_by_the_program) {
            self.stated_cost = Some(cost.max(self.stated_cost.unwrap_or(0.0)));
            call.cost = self.stated_cost;
        }
    }
}

fn stated_cost(holder: &Json) -> Option<f64> {
    const TICKS_PER_DOLLAR: f64 = 1e10;
    let dollars = |path: &str| at(holder, path).amount();
    // Venice takes its own credits, which it values at a dollar each, before it takes dollars.
    let at_venice = || Some(dollars("cost.usd")? + dollars("cost.diem").unwrap_or(0.0));
    let in_ticks = || Some(dollars("cost_in_usd_ticks")? / TICKS_PER_DOLLAR);
    let at_copilot =
        || dollars("copilot_usage.total_nano_aiu").filter(|units| *units > 0.0).map(|units| units / 1e11);
    let cost = ["cost", "cost.total_cost", "estimated_cost"].into_iter().find_map(dollars);
    let cost = cost.or_else(at_venice).or_else(in_ticks).or_else(at_copilot)?;
    // With the user's own key, OpenRouter's figure is only its fee. With its own, it includes the upstream's.
    let upstream = dollars("cost_details.upstream_inference_cost");
    if holder["is_byok"].as_bool().unwrap_or(cost == 0.0 && upstream.is_some()) {
        return Some(cost + upstream?);
    }
    Some(cost)
}

/// Notes the service tier that a reply names, unless it is the usual one.
pub(super) fn read_tier(tier: &Json, call: &mut Invocation) {
    if !STANDARD_TIERS.iter().any(|standard| standard.eq_ignore_ascii_case(tier.str())) {
        let tier = tier.str().to_ascii_lowercase();
        call.attributes.insert(keys::SERVICE_TIER, tier.trim_start_matches("on_demand_"));
    }
}

/// The usage of a model that worked for the call's own, as an item of [`keys::OTHER_MODELS`].
pub(super) fn of_other_model(model: &str, shape: Shape, usage: &Json) -> spanbus::Payload {
    let mut call = Invocation::default();
    Usage::default().read(shape, usage, &[], &mut call);
    call.tokens.write_keyed(&mut call.attributes);
    call.attributes.insert(keys::RESPONSE_MODEL, model);
    call.attributes
}
