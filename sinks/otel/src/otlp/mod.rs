//! Where and how OTLP is sent.
//!
//! [`Otlp`] holds the settings, one [`Target`] for each signal. [`connect`] checks them and makes a
//! delivery for each [`receiver`], whose requests leave by [`http`] or `grpc`.

mod answer;
mod connect;
mod endpoint;
#[cfg(feature = "grpc")]
mod grpc;
mod http;
mod metrics;
mod receiver;

use std::fmt;
use std::path::Path;
use std::time::Duration;

use percent_encoding::percent_decode_str;

pub(crate) use self::connect::Deliveries;
pub(crate) use self::metrics::MetricSender;
use crate::{ConfigError, Env, Setting, warn};

const NO_GRPC: &str = "gRPC needs the `grpc` feature; without it, http/protobuf and http/json are accepted";

/// OTLP's encodings.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Protocol {
    /// `http/protobuf`.
    #[default]
    HttpProtobuf,
    /// `http/json`.
    HttpJson,
    /// `grpc`, which needs the feature of that name.
    /// It runs a tokio thread of its own.
    Grpc,
}

/// The signals' names in variables, in the order of their targets.
const SIGNALS: [&str; 3] = ["TRACES", "LOGS", "METRICS"];
/// What [`Otlp::set`] takes, and the ends of the variables' names.
const KEYS: [&str; 9] = [
    "endpoint",
    "protocol",
    "headers",
    "compression",
    "timeout",
    "certificate",
    "client_certificate",
    "client_key",
    "insecure",
];

/// One signal's settings.
#[derive(Clone)]
struct Target {
    endpoint: Option<Setting>,
    /// The signal is not sent, whatever its endpoint.
    off: bool,
    /// Whether the endpoint is a base URL, to which the signal's path is added.
    is_base: bool,
    protocol: Protocol,
    headers: Vec<(String, Setting)>,
    recoding: endpoint::Recoding,
    timeout: Duration,
    certificate: Option<Setting>,
    client_certificate: Option<Setting>,
    client_key: Option<Setting>,
    /// Whether a gRPC endpoint that names no scheme goes without TLS.
    insecure: bool,
}

/// An OTLP receiver. Nothing is checked until the sink is built, and later calls win.
#[derive(Clone)]
#[must_use]
pub struct Otlp([Target; 3]);

impl Otlp {
    /// The receiver at a base URL. Over HTTP, `/v1/traces`, `/v1/logs` and `/v1/metrics` are added.
    pub fn new(endpoint: impl fmt::Display) -> Self {
        Self::unset().endpoint(Setting::in_code("endpoint", endpoint))
    }

    /// No receiver yet: for [`env`](Self::env) to name one. If it does not,
    /// it is OpenTelemetry's default, on this machine.
    pub fn unset() -> Self {
        let target = Target {
            endpoint: None,
            off: false,
            is_base: true,
            protocol: Protocol::default(),
            headers: Vec::new(),
            recoding: endpoint::Recoding::default(),
            timeout: Duration::from_secs(10),
            certificate: None,
            client_certificate: None,
            client_key: None,
            insecure: false,
        };
        Self([target.clone(), target.clone(), target])
    }

    /// Sets the encoding. Default `http/protobuf`.
    pub fn protocol(self, protocol: Protocol) -> Self {
        self.each(|target| target.set_protocol(protocol))
    }

    /// Adds a header, in the place of any other of its name.
    pub fn header(self, name: &str, value: impl fmt::Display) -> Self {
        self.header_from(name, Setting::in_code("header", value))
    }

    pub(crate) fn header_from(self, name: &str, value: Setting) -> Self {
        self.each(|target| target.header(name, value.clone()))
    }

    /// Compresses requests. Default off.
    pub fn gzip(self, gzip: bool) -> Self {
        self.each(|target| target.recoding.set_gzip(gzip))
    }

    /// Sets the time for one attempt at a request. Default 10 s.
    pub fn timeout(self, timeout: Duration) -> Self {
        self.each(|target| target.timeout = timeout)
    }

    /// Trusts the certificates in this PEM file, in the place of the system's.
    pub fn certificate(self, path: impl AsRef<Path>) -> Self {
        let setting = Setting::in_code("certificate", path.as_ref().display());
        self.each(|target| target.certificate = Some(setting.clone()))
    }

    /// Shows the receiver the certificate chain in one PEM file, signed for with the key in another.
    pub fn client_certificate(self, chain: impl AsRef<Path>, key: impl AsRef<Path>) -> Self {
        self.each(|target| {
            target.client_certificate =
                Some(Setting::in_code("client_certificate", chain.as_ref().display()));
            target.client_key = Some(Setting::in_code("client_key", key.as_ref().display()));
        })
    }

    pub(crate) fn set(mut self, key: &str, setting: &Setting) -> Result<Self, ConfigError> {
        for target in &mut self.0 {
            target.set(key, setting, true)?;
        }
        Ok(self)
    }

    /// Applies the `OTEL_EXPORTER_OTLP_*` variables, general and per signal, and
    /// `OTEL_LOGS_EXPORTER=none` and its kin.
    ///
    /// # Errors
    /// If one is invalid.
    pub fn env(mut self, env: &Env) -> Result<Self, ConfigError> {
        for (target, signal) in self.0.iter_mut().zip(SIGNALS) {
            for key in KEYS {
                let name = key.to_uppercase();
                let own = env.get(&format!("OTEL_EXPORTER_OTLP_{signal}_{name}"));
                if let Some(setting) = own.or(env.get(&format!("OTEL_EXPORTER_OTLP_{name}"))) {
                    target.set(key, setting, own.is_none())?;
                }
            }
            if let Some(exporters) = env.get(&format!("OTEL_{signal}_EXPORTER")) {
                target.off |= exporters.value().eq_ignore_ascii_case("none");
                warn_of_other_exporters(exporters);
            }
        }
        Ok(self)
    }

    /// Zero is no limit, as in OpenTelemetry's variables.
    pub(crate) fn timeout_at_most(self, most: Duration) -> Self {
        if most.is_zero() { self } else { self.each(|target| target.timeout = target.timeout.min(most)) }
    }

    /// Puts `prefix` after a base URL that does not have it yet.
    pub(crate) fn under(self, prefix: &str) -> Self {
        self.each(|target| {
            if let Some(endpoint) =
                target.endpoint.as_mut().filter(|url| target.is_base && !url.value().contains(prefix))
            {
                *endpoint =
                    endpoint.with_value(format_args!("{}{prefix}", endpoint.value().trim_end_matches('/')));
            }
        })
    }

    /// For a receiver that takes only traces.
    pub(crate) fn traces_only(mut self) -> Self {
        let [_traces, logs, metrics] = &mut self.0;
        logs.off = true;
        metrics.off = true;
        self
    }

    fn endpoint(self, setting: Setting) -> Self {
        self.each(|target| target.endpoint = Some(setting.clone()))
    }

    fn each(mut self, mut change: impl FnMut(&mut Target)) -> Self {
        for target in &mut self.0 {
            change(target);
        }
        self
    }
}

fn warn_of_other_exporters(exporters: &Setting) {
    let is_ours = |name: &str| ["otlp", "none", ""].iter().any(|known| known.eq_ignore_ascii_case(name));
    if let Some(other) = exporters.value().split(',').map(str::trim).find(|name| !is_ours(name)) {
        let problem = format!(
            "`{other:.80}` has no effect: only otlp and none are read. To print traces, use the console sink"
        );
        warn(&exporters.error(problem));
    }
}

impl Target {
    fn set_protocol(&mut self, protocol: Protocol) {
        self.protocol = protocol;
        self.recoding.set_json(protocol == Protocol::HttpJson);
    }

    fn header(&mut self, name: &str, value: Setting) {
        self.headers.retain(|(known, _)| !known.eq_ignore_ascii_case(name));
        self.headers.push((name.to_ascii_lowercase(), value));
    }

    fn set(&mut self, key: &str, setting: &Setting, is_base: bool) -> Result<(), ConfigError> {
        match key {
            "endpoint" => {
                self.endpoint = Some(setting.clone());
                self.is_base = is_base;
            }
            "protocol" => {
                self.set_protocol(setting.one_of(&[
                    ("http/protobuf", Protocol::HttpProtobuf),
                    ("http/json", Protocol::HttpJson),
                    ("grpc", Protocol::Grpc),
                ])?);
                if self.protocol == Protocol::Grpc && cfg!(not(feature = "grpc")) {
                    return Err(setting.error(NO_GRPC));
                }
            }
            "compression" => self.recoding.set_gzip(setting.one_of(&[("gzip", true), ("none", false)])?),
            "timeout" => {
                let timeout = setting.duration(Duration::from_millis(1))?;
                // Zero is no limit, as in OpenTelemetry's variables.
                self.timeout = if timeout.is_zero() { Duration::from_secs(86_400) } else { timeout };
            }
            "certificate" => self.certificate = Some(setting.clone()),
            "client_certificate" => self.client_certificate = Some(setting.clone()),
            "client_key" => self.client_key = Some(setting.clone()),
            "insecure" => self.insecure = setting.flag()?,
            "headers" => {
                for pair in setting.value().split(',').filter(|pair| !pair.trim().is_empty()) {
                    let (name, value) = pair
                        .split_once('=')
                        .ok_or_else(|| setting.error("expected name=value pairs, set apart by commas"))?;
                    self.header(
                        name.trim(),
                        setting.with_value(percent_decode_str(value).decode_utf8_lossy()),
                    );
                }
            }
            _ => return Err(setting.error("OTLP has no such setting")),
        }
        Ok(())
    }
}

impl fmt::Debug for Otlp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [traces, ..] = &self.0;
        f.debug_struct("Otlp").field("protocol", &traces.protocol).finish_non_exhaustive()
    }
}
