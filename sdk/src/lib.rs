//! One call from a config file or the environment to running sinks.
//!
//! ```no_run
//! fn main() -> Result<(), spanbus_sdk::ConfigError> {
//!     let _guard = spanbus_sdk::init()?;
//!     spanbus::Operation::new("work").run(|| ());
//!     Ok(())
//! }
//! ```
//!
//! Settings come from a YAML file (`SPANBUS_CONFIG`, else `./spanbus.yaml`, else
//! `~/.spanbus/config.yaml`), then the environment, then the [`builder`]. Later wins.
//!
//! ```yaml
//! service: { name: support-agent }
//! backends:
//!   - { type: console }
//!   - { type: otlp, endpoint: "http://127.0.0.1:4318" }
//! ```
//!
//! Each backend is a feature; `console` and `json` are on by default.

mod backends;
#[cfg(feature = "tracing")]
mod bridge;
mod builder;
mod config;
mod evaluations;
mod guard;
#[allow(missing_debug_implementations, reason = "only `internal` exports these")]
mod inspect;
#[cfg(feature = "log")]
mod log_bridge;
mod policy;
mod running;
mod start;
mod under_run;

#[cfg(feature = "evals")]
pub use spanbus_evals as evals;
pub use spanbus_genai::Price;
#[cfg(feature = "otlp")]
pub use spanbus_otel as otel;
pub use spanbus_sink::settings::{ConfigError, Setting};
#[cfg(feature = "splunk")]
use spanbus_splunk as _;
#[cfg(feature = "traceloop")]
use spanbus_traceloop as _;

pub use crate::backends::{Backend, BackendConfig, BackendType};
pub use crate::builder::{Builder, builder};
pub use crate::guard::Guard;

/// Starts the backends that the config file and the environment describe.
///
/// # Errors
/// If a setting is missing or invalid. The error names it, says where it came from and what is
/// accepted, and nothing has been started.
pub fn init() -> Result<Guard, ConfigError> {
    builder().init()
}

/// Reading the settings and starting the sinks apart from the bus, for the `spanbus` command. **It is not for
/// users:** any release may change it.
#[doc(hidden)]
pub mod internal {
    pub use crate::config::yaml;
    pub use crate::inspect::{BackendSettings, Detached, KeyedSetting, Setup};

    /// How `spanbus run` and a program under it find each other.
    pub mod run {
        pub use crate::under_run::{
            ADDRESS, EARLIER_PROTOCOL, EVENTS_PATH, FED_BACKENDS, OWN_BACKENDS_HEADER,
        };
    }
}

/// What [`register_backend!`] expands to.
#[doc(hidden)]
pub mod __private {
    pub use inventory;

    pub use crate::backends::Registration;
}
