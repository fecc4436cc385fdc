//! Setting up the network sinks from JavaScript. A bad option throws a `TypeError` that names it.

use std::cell::Cell;
use std::time::Duration;

use js_sys::Object;
#[cfg(feature = "otlp")]
use spanbus_otel::{ConfigError, Options, Setting, Sink};
#[cfg(not(feature = "otlp"))]
use spanbus_sentry::{ConfigError, Options, Setting, Sink};
use wasm_bindgen::prelude::*;

use super::{function, text};
use crate::host::get;

const MILLISECOND: Duration = Duration::from_millis(1);
/// The options that both functions have.
const SHARED_KEYS: [&str; 4] = ["timeoutMs", "batchDelayMs", "maxQueueBytes", "filter"];
/// A Worker has 128 MB for everything.
const QUEUE_BYTES: usize = 16 << 20;

/// The options object of one call.
struct Given<'a> {
    object: &'a JsValue,
    function: &'static str,
}

impl Given<'_> {
    fn setting(&self, key: &str, value: &JsValue) -> Setting {
        Setting::new(key, format!("an option of {}", self.function), text(value))
    }

    fn get(&self, key: &str) -> Option<Setting> {
        let value = get(self.object, key);
        (!value.is_undefined() && !value.is_null()).then(|| self.setting(key, &value))
    }

    fn required(&self, key: &str) -> Result<Setting, ConfigError> {
        self.get(key).ok_or_else(|| self.setting(key, &JsValue::UNDEFINED).error("it is required"))
    }

    fn check_keys(&self, own: &[&str]) -> Result<(), ConfigError> {
        let known = [own, &SHARED_KEYS].concat();
        for (key, value) in entries(self.object) {
            if !known.contains(&key.as_str()) {
                return Err(self
                    .setting(&key, &value)
                    .error(format_args!("the options are {}", known.join(", "))));
            }
        }
        Ok(())
    }

    fn timeout(&self) -> Result<Option<Duration>, ConfigError> {
        self.get("timeoutMs").map(|time| time.duration(MILLISECOND)).transpose()
    }

    fn queue(&self) -> Result<impl FnOnce(Options) -> Options, ConfigError> {
        let bytes = self.get("maxQueueBytes").map(|bytes| bytes.count(1)).transpose()?;
        let delay = self.get("batchDelayMs").map(|time| time.duration(MILLISECOND)).transpose()?;
        Ok(move |options: Options| {
            let options = options.queue_bytes(bytes.unwrap_or(QUEUE_BYTES));
            if let Some(delay) = delay { options.batch_delay(delay) } else { options }
        })
    }

    /// Attaches what `build` makes, and gives the function that shuts it down.
    fn attach(&self, build: fn(&Self) -> Result<Sink, ConfigError>) -> Result<JsValue, JsValue> {
        let attach = || {
            let filter = match self.get("filter") {
                Some(filter) => filter.value().parse().map_err(|problem| filter.error(problem))?,
                None => spanbus::Filter::default(),
            };
            Ok(spanbus::attach_filtered(build(self)?, filter))
        };
        let subscription =
            attach().map_err(|error: ConfigError| js_sys::TypeError::new(&error.to_string()))?;
        // The sink stays even if the function that would stop it is collected.
        let subscription = std::mem::ManuallyDrop::new(Cell::new(Some(subscription)));
        Ok(function(move |_| {
            drop(subscription.take());
            Ok(JsValue::UNDEFINED)
        }))
    }
}

fn entries(object: &JsValue) -> Vec<(String, JsValue)> {
    let keys = object.dyn_ref::<Object>().map(Object::keys).unwrap_or_default();
    keys.iter().map(|key| text(&key)).map(|key| (key.clone(), get(object, &key))).collect()
}

#[cfg(feature = "otlp")]
#[wasm_bindgen(typescript_custom_section)]
const OTLP_TYPES: &str = include_str!("otlp.d.ts");

#[cfg(feature = "otlp")]
#[wasm_bindgen(js_name = sendToOtlp, skip_typescript)]
pub fn js_send_to_otlp(options: &JsValue) -> Result<JsValue, JsValue> {
    use spanbus_otel::internal::{with_header, with_setting};
    use spanbus_otel::opentelemetry::KeyValue;
    use spanbus_otel::{OtelSink, Otlp};

    Given { object: options, function: "sendToOtlp" }.attach(|given| {
        given.check_keys(&["endpoint", "serviceName", "resource", "headers", "protocol", "compression"])?;
        let mut otlp = with_setting(Otlp::unset(), "endpoint", &given.required("endpoint")?)?;
        for key in ["protocol", "compression"] {
            if let Some(setting) = given.get(key) {
                otlp = with_setting(otlp, key, &setting)?;
            }
        }
        for (name, value) in entries(&get(given.object, "headers")) {
            otlp = with_header(otlp, &name, given.setting("headers", &value));
        }
        if let Some(timeout) = given.timeout()? {
            otlp = otlp.timeout(timeout);
        }
        let resource = entries(&get(given.object, "resource"));
        OtelSink::otlp(otlp)
            .resource(resource.into_iter().map(|(key, value)| KeyValue::new(key, text(&value))))
            .service_name(given.required("serviceName")?.value())
            .options(given.queue()?)
            .build()
    })
}

#[cfg(feature = "sentry")]
#[wasm_bindgen(typescript_custom_section)]
const SENTRY_TYPES: &str = include_str!("sentry.d.ts");

#[cfg(feature = "sentry")]
#[wasm_bindgen(js_name = sendToSentry, skip_typescript)]
pub fn js_send_to_sentry(options: &JsValue) -> Result<JsValue, JsValue> {
    Given { object: options, function: "sendToSentry" }.attach(|given| {
        given.check_keys(&["dsn", "release", "environment", "tracesSampleRate"])?;
        let mut sink = spanbus_sentry::SentrySink::dsn_from(given.required("dsn")?);
        if let Some(release) = given.get("release") {
            sink = sink.release(release.value());
        }
        if let Some(environment) = given.get("environment") {
            sink = sink.environment(environment.value());
        }
        if let Some(rate) = given.get("tracesSampleRate") {
            sink = sink.traces_sampler(rate.ratio()?);
        }
        if let Some(timeout) = given.timeout()? {
            sink = sink.timeout(timeout);
        }
        sink.options(given.queue()?).build()
    })
}
