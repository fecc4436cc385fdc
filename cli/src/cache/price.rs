//! What a miss cost.

use spanbus::Text;
use spanbus_genai::Invocation;
use spanbus_genai::internal::call::cost_of;

use super::misses::Miss;

/// The part of the call's cost in the log that a hit would have saved, by today's prices. `None` if the call has no
/// cost, or its model no price.
pub(super) fn lost_cost(miss: &Miss<'_>) -> Option<f64> {
    let call = miss.request.call;
    let mut priced = Invocation::default();
    priced.provider = call.provider.as_deref().map(Text::new);
    priced.request_model = call.request_model.as_deref().map(Text::new);
    priced.response_model = call.response_model.as_deref().map(Text::new);
    priced.tokens.input = call.usage.spent.input_tokens;
    priced.tokens.output = call.usage.spent.output_tokens;
    priced.tokens.cache_read = call.usage.spent.cached_tokens;
    priced.tokens.cache_write = Some(call.cache_write_tokens);
    let as_it_was = cost_of(&priced).filter(|cost| *cost > 0.0)?;

    priced.tokens.cache_read = Some(miss.request.cached_tokens() + miss.lost_tokens);
    priced.tokens.cache_write = Some(call.cache_write_tokens.saturating_sub(miss.lost_tokens));
    let with_a_hit = cost_of(&priced)?;
    Some(call.usage.spent.cost? * (1.0 - with_a_hit / as_it_was).max(0.0))
}
