//! From a builder to a guard: all is checked before anything is put on the bus.

use std::sync::Mutex;
use std::time::Duration;

use spanbus_sink::settings::Env;

use crate::backends::Sinks;
use crate::config::schema::{FILTER, FLUSH_ON_SIGNAL, SERVICE_NAME, SHUTDOWN_TIMEOUT, TEST_MODE};
use crate::config::{Config, Layer, filter};
use crate::guard::{Guard, Memory, Sole};
use crate::policy::{EarlierAtExit, Policy};
use crate::running::{Attached, Running, Subscribed};
use crate::{Builder, ConfigError, evaluations, under_run};

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(5);

pub(crate) fn start(builder: Builder) -> Result<Guard, ConfigError> {
    let env = under_run::variables(builder.env.unwrap_or_else(Env::process));
    let has_own_file = builder.file.is_some();
    let mut config = Config::new(env, builder.backend_types)?;
    config.read_layers(builder.defaults.as_deref(), builder.file)?;
    for (key, setting) in builder.values {
        config.set(key, Layer::Code, setting);
    }
    let in_code = if config.is_turned_off() { Vec::new() } else { builder.backends };
    under_run::redirect(&mut config, &in_code, has_own_file);
    config.merge_backends(in_code);
    config.expand_paths()?;
    config.prices.extend(builder.prices);
    let test_mode = config.flag(&TEST_MODE)?.unwrap_or(false);
    let timeout = config.seconds(&SHUTDOWN_TIMEOUT)?.unwrap_or(DEFAULT_TIMEOUT);
    let flush_on_signal = config.flag(&FLUSH_ON_SIGNAL)?.unwrap_or(true) && !test_mode;
    let sole = Sole::claim(test_mode)?;
    // Ahead of the sinks, since the first of them installs the signal handlers.
    let _at_exit = EarlierAtExit::replace(timeout, flush_on_signal);
    let policy = Policy::read(&config, builder.privacy)?;
    config.needs_feature("emitters.", "otlp", cfg!(feature = "otlp"))?;
    evaluations::check(&config)?;
    if !test_mode && !config.sends_nowhere() {
        check_required(&config)?;
    }

    #[cfg(feature = "tracing")]
    let levels = crate::bridge::levels(&config.env)?;
    #[cfg(feature = "log")]
    let log_bridge = crate::log_bridge::with_levels(builder.log_bridge, &config.env)?;
    let mut attached = Attached { filter: filter(config.get(&FILTER))?, ..Attached::default() };
    #[cfg(feature = "otlp")]
    let emitters = config.emitters(&builder.emitter_specs)?;
    #[cfg(feature = "evals")]
    if test_mode || !config.sends_nowhere() {
        attached.evaluations = evaluations::start(&config, builder.evaluator_specs, test_mode)?;
    }
    let sinks = Sinks {
        config: &config,
        policy: &policy,
        dry: test_mode,
        #[cfg(feature = "otlp")]
        emitters: &emitters,
    };
    let sinks = sinks.build_all()?;

    let _policy = policy.install();
    let memory = Memory::default();
    if test_mode {
        let own_filter = spanbus::Filter::default();
        attached.subscribed.push(Subscribed { kind: "", own_filter, subscription: memory.attach() });
        attached.apply_filters();
    } else {
        for built in sinks {
            attached.attach(built);
        }
    }
    #[cfg(feature = "tracing")]
    crate::bridge::install(levels);
    #[cfg(feature = "log")]
    crate::log_bridge::install(log_bridge);
    Ok(Guard {
        running: Running { timeout, attached: Mutex::new(attached) },
        memory,
        _policy,
        _at_exit,
        _sole: sole,
        #[cfg(feature = "otlp")]
        emitters,
    })
}

fn check_required(config: &Config) -> Result<(), ConfigError> {
    let origin = config.no_file.as_ref().map_or("not set".into(), |searched| format!("not set: {searched}"));
    if config.get(&SERVICE_NAME).is_none() {
        return Err(ConfigError::new(
            SERVICE_NAME.path,
            &origin,
            "it is required; set it in the file, in OTEL_SERVICE_NAME or in code, or turn tracing off with SPANBUS_BACKENDS=none",
        ));
    }
    if config.backends.is_empty() {
        let ways = "list one in the file or in code, or set SPANBUS_BACKENDS=console, OTEL_EXPORTER_OTLP_ENDPOINT or SENTRY_DSN; SPANBUS_BACKENDS=none turns tracing off";
        return Err(ConfigError::new("backends", &origin, format_args!("at least one is required; {ways}")));
    }
    Ok(())
}
