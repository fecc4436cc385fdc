//! Hearing `log`: the bridge as the process's logger, at the levels of `RUST_LOG`.
//!
//! `log` lets that be set once, so the first guard's levels hold for the life of the process.

use log::LevelFilter;
use spanbus::{Diagnostic, diagnose};
use spanbus_log::Bridge;
use spanbus_sink::settings::Env;

use crate::ConfigError;

const ADVICE: &str = "the program has a logger already, so the records of `log` do not reach the backends: \
    give that logger to the builder's `logger`, and do not install it";

/// `bridge` at those levels. With a logger in place, `RUST_LOG` is that one's to read.
pub(crate) fn with_levels(bridge: Bridge, env: &Env) -> Result<Bridge, ConfigError> {
    let Some(setting) = env.get("RUST_LOG").filter(|_| log::max_level() == LevelFilter::Off) else {
        return Ok(bridge);
    };
    let mut filter = env_filter::Builder::new();
    // A directive with a span in it is `tracing`'s. With that feature, it also judges the rest.
    for directive in setting.value().split(',').filter(|one| !one.contains(['[', ']'])) {
        if let Err(problem) = filter.try_parse(directive)
            && cfg!(not(feature = "tracing"))
        {
            return Err(setting.error(format_args!("expected levels such as info,hyper=warn: {problem}")));
        }
    }
    let filter = filter.build();
    Ok(bridge.level(filter.filter()).filter(move |about| filter.enabled(about)))
}

pub(crate) fn install(bridge: Bridge) {
    if !Bridge::is_installed() && bridge.install().is_err() {
        diagnose(Diagnostic::warning("log", ADVICE));
    }
}
