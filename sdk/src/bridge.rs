//! Hearing `tracing`: the bridge as the process's global subscriber, at the levels of `RUST_LOG`.
//!
//! `tracing` lets that be set once, so the first guard's levels hold for the life of the process.

use spanbus::{Diagnostic, diagnose};
use spanbus_sink::settings::Env;
use spanbus_tracing::BusLayer;
use tracing::subscriber::NoSubscriber;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::{EnvFilter, Layer};

use crate::ConfigError;

const ADVICE: &str = "the program has a `tracing` subscriber already, so its spans do not reach the backends: \
    add `.with(spanbus_tracing::layer())` to that subscriber, with a filter for the levels that you want";

/// With a subscriber in place, `RUST_LOG` is that one's to read.
pub(crate) fn levels(env: &Env) -> Result<EnvFilter, ConfigError> {
    let is_ours_to_read = tracing::dispatcher::get_default(|present| present.is::<NoSubscriber>());
    let Some(setting) = env.get("RUST_LOG").filter(|_| is_ours_to_read) else {
        return Ok(EnvFilter::new("info"));
    };
    let directives: Vec<&str> = setting.value().split(',').map(str::trim).collect();
    EnvFilter::builder()
        .parse(directives.join(","))
        .map_err(|problem| setting.error(format_args!("expected levels such as info,hyper=warn: {problem}")))
}

pub(crate) fn install(levels: EnvFilter) {
    let present = tracing::dispatcher::get_default(Clone::clone);
    if present.is::<BusLayer>() {
        return;
    }
    let subscriber =
        || tracing_subscriber::registry().with(spanbus_tracing::internal::lone_layer().with_filter(levels));
    if !present.is::<NoSubscriber>() || tracing::subscriber::set_global_default(subscriber()).is_err() {
        diagnose(Diagnostic::warning("tracing", ADVICE));
    }
}
