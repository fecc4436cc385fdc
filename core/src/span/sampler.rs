//! Head sampling: which traces are recorded at all.

use std::fmt;

use super::context::Context;
use crate::ground::id::TraceId;
use crate::ground::installed::Installed;

static SAMPLER: Installed<Sampler> = Installed::empty();

/// Decides at a trace's first local span whether it is recorded. The spans inside follow that
/// decision, and an unsampled trace still has ids to pass on.
///
/// The decision depends on the trace id alone, so services with the same ratio agree.
///
/// A sampler that you choose follows a remote caller's decision. The [`default`](Self::default) keeps
/// every trace whatever the caller says, since some load balancers mark all as unsampled.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sampler {
    threshold: u64,
    follows_parent: bool,
}

/// A sampling ratio was not a number from 0 to 1.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct InvalidRatio(f64);

/// W3C trace context promises randomness in an id's last seven bytes only.
const RANDOM_RANGE: u64 = 1 << 56;

impl Sampler {
    /// Keeps every trace that starts here.
    pub const ALWAYS: Self = Self { threshold: 0, follows_parent: true };
    /// Keeps no trace that starts here.
    pub const NEVER: Self = Self { threshold: RANDOM_RANGE, follows_parent: true };

    /// Keeps this share of the traces that start here.
    ///
    /// # Errors
    /// If `ratio` is not from 0 to 1.
    pub fn ratio(ratio: f64) -> Result<Self, InvalidRatio> {
        if !(0.0..=1.0).contains(&ratio) {
            return Err(InvalidRatio(ratio));
        }
        Ok(Self { threshold: RANDOM_RANGE - (ratio * RANDOM_RANGE as f64) as u64, follows_parent: true })
    }

    /// Also decides for traces that come from another process, in place of following the caller.
    #[must_use]
    pub const fn ignore_remote_parent(self) -> Self {
        Self { follows_parent: false, ..self }
    }

    /// Whether the ratio keeps this trace.
    pub const fn keeps(&self, trace_id: TraceId) -> bool {
        trace_id.get() as u64 % RANDOM_RANGE >= self.threshold
    }

    /// The share of traces that it keeps, from 0 to 1.
    pub fn share(&self) -> f64 {
        (RANDOM_RANGE - self.threshold) as f64 / RANDOM_RANGE as f64
    }

    pub(crate) fn install(self) {
        SAMPLER.replace(self);
    }

    /// The sampler in force.
    #[inline]
    pub fn current() -> Self {
        SAMPLER.with(|sampler| sampler.copied().unwrap_or_default())
    }

    /// Whether to record a trace from here on. `context` has no span, or a remote one.
    pub(super) fn decide(trace_id: TraceId, context: &Context) -> bool {
        // A test must not depend on what another test did to the sampler.
        let sampler = if context.capture().is_some() { Self::default() } else { Self::current() };
        if context.span_id().is_some() && (sampler.follows_parent || context.follows_parent()) {
            context.is_sampled()
        } else {
            sampler.keeps(trace_id)
        }
    }
}

/// A choice among traces that is made after head sampling.
#[derive(Clone, Copy, Debug)]
pub enum Share {
    /// The traces that tail sampling keeps though nothing in them is notable.
    Tail = 1,
    /// The traces that become Sentry's transactions.
    Sentry = 2,
    /// The traces that are evaluated.
    Evaluation = 3,
}

/// Whether `sampler` keeps this trace for `share`. Each share hashes the trace id in its own way, so
/// that its ratio is one of the traces that reach it, whatever chose those.
pub fn keeps_share(sampler: &Sampler, trace_id: TraceId, share: Share) -> bool {
    let (high, low) = ((trace_id.get() >> 64) as u64, trace_id.get() as u64);
    mix(low ^ mix(high.wrapping_add(share as u64))) % RANDOM_RANGE >= sampler.threshold
}

/// SplitMix64's step. Services must agree on a trace, so this must never change.
fn mix(mut bits: u64) -> u64 {
    bits = bits.wrapping_add(0x9e37_79b9_7f4a_7c15);
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ (bits >> 31)
}

impl Default for Sampler {
    fn default() -> Self {
        Self::ALWAYS.ignore_remote_parent()
    }
}

impl fmt::Display for InvalidRatio {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "a ratio is a number from 0 to 1, not {}", self.0)
    }
}

impl std::error::Error for InvalidRatio {}
