//! Where and how OTLP is sent.

#[cfg(feature = "grpc")]
mod grpc;
mod transport;

use std::fmt;
use std::time::Duration;

use percent_encoding::percent_decode_str;

pub(crate) use self::transport::Channel;
use crate::{ConfigError, Env, Setting};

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
    Grpc,
}

/// Traces, logs and metrics: their names in variables, and their paths.
const SIGNALS: [(&str, &str); 3] =
    [("TRACES", "/v1/traces"), ("LOGS", "/v1/logs"), ("METRICS", "/v1/metrics")];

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
    gzip: bool,
    timeout: Duration,
    certificate: Option<Setting>,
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

    /// No receiver yet: for [`env`](Self::env) or [`set`](Self::set) to name one. If neither does,
    /// it is OpenTelemetry's default, on this machine.
    pub fn unset() -> Self {
        let timeout = Duration::from_secs(10);
        let target = Target {
            endpoint: None,
            off: false,
            is_base: true,
            protocol: Protocol::default(),
            headers: Vec::new(),
            gzip: false,
            timeout,
            certificate: None,
        };
        Self([target.clone(), target.clone(), target])
    }

    /// Sets the encoding. Default `http/protobuf`.
    pub fn protocol(self, protocol: Protocol) -> Self {
        self.each(|target| target.protocol = protocol)
    }

    /// Adds a header, in the place of any other of its name.
    pub fn header(self, name: &str, value: impl fmt::Display) -> Self {
        self.header_from(name, Setting::in_code("header", value))
    }

    /// [`header`](Self::header), with a value that knows its origin.
    pub fn header_from(self, name: &str, value: Setting) -> Self {
        self.each(|target| target.header(name, value.clone()))
    }

    /// Compresses requests. Default off.
    pub fn gzip(self, gzip: bool) -> Self {
        self.each(|target| target.gzip = gzip)
    }

    /// Sets the time for one request, after which no retry begins. Default 10 s.
    pub fn timeout(self, timeout: Duration) -> Self {
        self.each(|target| target.timeout = timeout)
    }

    /// Trusts the certificates in this PEM file, in the place of the system's.
    pub fn certificate(self, path: impl AsRef<std::path::Path>) -> Self {
        let setting = Setting::in_code("certificate", path.as_ref().display());
        self.each(|target| target.certificate = Some(setting.clone()))
    }

    /// Applies a setting given as text: `endpoint`, `protocol`, `headers`, `compression`, `timeout`
    /// or `certificate`, in the form of the variable of that name.
    ///
    /// # Errors
    /// If the key or the value is not accepted.
    pub fn set(mut self, key: &str, setting: &Setting) -> Result<Self, ConfigError> {
        self.0.iter_mut().try_for_each(|target| target.set(key, setting, true))?;
        Ok(self)
    }

    /// Applies the `OTEL_EXPORTER_OTLP_*` variables, general and per signal, and
    /// `OTEL_LOGS_EXPORTER=none` and its kin.
    ///
    /// # Errors
    /// If one is invalid.
    pub fn env(mut self, env: &Env) -> Result<Self, ConfigError> {
        for (target, (signal, _)) in self.0.iter_mut().zip(SIGNALS) {
            for key in ["endpoint", "protocol", "headers", "compression", "timeout", "certificate"] {
                let variable =
                    |signal: &str| env.get(&format!("OTEL_EXPORTER_OTLP_{signal}{}", key.to_uppercase()));
                let own = variable(&format!("{signal}_"));
                own.or(variable("")).map_or(Ok(()), |setting| target.set(key, setting, own.is_none()))?;
            }
        }

        for (target, (signal, _)) in self.0.iter_mut().zip(SIGNALS) {
            if env
                .get(&format!("OTEL_{signal}_EXPORTER"))
                .is_some_and(|exporter| exporter.value().eq_ignore_ascii_case("none"))
            {
                target.off = true;
            }
        }
        Ok(self)
    }

    /// Zero is no limit, as in OpenTelemetry's variables.
    pub(crate) fn timeout_at_most(self, most: Duration) -> Self {
        if most.is_zero() { self } else { self.each(|target| target.timeout = target.timeout.min(most)) }
    }

    /// For a receiver that takes only traces.
    pub(crate) fn traces_only(mut self) -> Self {
        self.0[1..].iter_mut().for_each(|target| target.off = true);
        self
    }

    fn endpoint(self, setting: Setting) -> Self {
        self.each(|target| target.endpoint = Some(setting.clone()))
    }

    fn or_default_endpoint(self) -> Self {
        if self.0.iter().any(|target| target.endpoint.is_some()) {
            return self;
        }
        let port = |target: &Target| if target.protocol == Protocol::Grpc { 4317 } else { 4318 };
        self.each(|target| {
            target.endpoint = Some(Setting::new(
                "endpoint",
                "the default",
                format_args!("http://localhost:{}", port(target)),
            ))
        })
    }

    fn each(mut self, change: impl FnMut(&mut Target)) -> Self {
        self.0.iter_mut().for_each(change);
        self
    }
}

impl Target {
    fn header(&mut self, name: &str, value: Setting) {
        self.headers.retain(|(known, _)| !known.eq_ignore_ascii_case(name));
        self.headers.push((name.to_ascii_lowercase(), value));
    }

    fn set(&mut self, key: &str, setting: &Setting, is_base: bool) -> Result<(), ConfigError> {
        match key {
            "endpoint" => (self.endpoint, self.is_base) = (Some(setting.clone()), is_base),
            "protocol" => {
                let grpc = ("grpc", Protocol::Grpc);
                self.protocol = setting.one_of(&[
                    ("http/protobuf", Protocol::HttpProtobuf),
                    ("http/json", Protocol::HttpJson),
                    grpc,
                ])?;
                if self.protocol == Protocol::Grpc && cfg!(not(feature = "grpc")) {
                    return Err(setting.error(transport::NO_GRPC));
                }
            }
            "compression" => self.gzip = setting.one_of(&[("gzip", true), ("none", false)])?,
            "timeout" => {
                self.timeout = Some(setting.duration(Duration::from_millis(1))?)
                    .filter(|time| !time.is_zero())
                    .unwrap_or(Duration::from_secs(86_400))
            }
            "certificate" => self.certificate = Some(setting.clone()),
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
        f.debug_struct("Otlp").field("protocol", &self.0[0].protocol).finish_non_exhaustive()
    }
}
