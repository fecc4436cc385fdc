//! The values of [`keys::MISSING_COST`](crate::keys::MISSING_COST): why a model call's cost is absent or not whole.

/// No cost: the call reported no usage.
pub const NO_USAGE: &str = "no_usage";
/// No cost: there is no price for the model, or for its service tier.
pub const NO_PRICE: &str = "no_price";
/// No cost: the call goes on in the background, and the request that fetches its result has the cost.
pub const DEFERRED: &str = "deferred";
/// The cost is too low: something that the call used has no price.
pub const PARTLY_PRICED: &str = "partly_priced";
/// The cost may be too low: the reply was cut short, and its last counts never came.
pub const PARTIAL_USAGE: &str = "partial_usage";
