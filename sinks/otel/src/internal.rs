//! Configuring this sink with [`Setting`]s, whose errors say where a value was written. It is for the SDK and the
//! JavaScript bindings, and **not for users:** any release may change it.

use crate::emit::{EmitterSpec, Emitters};
use crate::{ConfigError, OtelSink, Otlp, Setting};

/// Applies the setting `key`, such as `endpoint`, whose value has the form of the variable of that name.
pub fn with_setting(otlp: Otlp, key: &str, setting: &Setting) -> Result<Otlp, ConfigError> {
    otlp.set(key, setting)
}

/// [`Otlp::header`], with a value that knows its origin.
pub fn with_header(otlp: Otlp, name: &str, value: Setting) -> Otlp {
    otlp.header_from(name, value)
}

/// For a caller whose variables stand in the place of the process's.
pub fn without_process_env(sink: OtelSink) -> OtelSink {
    sink.without_process_env()
}

/// The emitters that a baseline chooses, as changed by the directives for spans, metrics, content events and
/// evaluations.
pub fn emitters(
    baseline: Option<&Setting>,
    directives: [Option<&Setting>; 4],
    own: &[EmitterSpec],
) -> Result<Emitters, ConfigError> {
    Emitters::choose(baseline, directives, own)
}
