//! Emitters turn typed GenAI operations into spans, metrics and logs. Operators choose among them
//! by name, and a linked crate can add its own.
//!
//! ```
//! use spanbus_otel::emit::{Category, Emission, EmitError, Emitter, EmitterSpec, Emitters};
//! use spanbus_otel::opentelemetry::KeyValue;
//!
//! struct Pricing;
//!
//! impl Emitter for Pricing {
//!     fn on_end(&mut self, emission: &mut Emission<'_>) -> Result<(), EmitError> {
//!         let tokens = emission.invocation().tokens.total().unwrap_or(0);
//!         emission.set_attribute(KeyValue::new("acme.credits", tokens as f64 / 1000.0));
//!         Ok(())
//!     }
//! }
//!
//! fn pricing() -> EmitterSpec {
//!     EmitterSpec::new("pricing", Category::Metrics, |_| Ok(Pricing))
//! }
//! spanbus_otel::register_emitter!(pricing);
//!
//! let variables = [("OTEL_INSTRUMENTATION_GENAI_EMITTERS", "span,pricing")].into_iter().collect();
//! let emitters = Emitters::from_env(&variables, &[])?;
//! assert!(emitters.list().contains(&(Category::Metrics, "pricing".into())));
//! # Ok::<(), spanbus_otel::ConfigError>(())
//! ```

pub(crate) mod builtin;
mod chain;
mod emission;
mod emitter;
mod operation;
mod plan;
mod results;
mod running;
mod select;
mod spec;

pub use crate::map::values::{to_any_value, to_text};

pub(crate) use self::chain::{Chain, ChainSettings};
pub use self::emission::Emission;
pub use self::emitter::{EmitError, Emitter};
pub use self::plan::Emitters;
pub(crate) use self::results::Results;
#[doc(hidden)]
pub use self::spec::Registration;
pub use self::spec::{Category, EmitterSpec, Mode, Setup};
