//! From settings to deliveries. Signals that go to one host and port share a delivery, so that its
//! outage or its request for a pause holds for all of them.

use ::http::{HeaderMap, HeaderName, HeaderValue, Uri};
use spanbus_sink::http::url;
use spanbus_sink::internal::delivery::{Delivery, Records, Route};
use spanbus_sink::internal::http::{Tls, client_for};
use spanbus_sink::internal::stage::Link;

use super::endpoint::Endpoint;
use super::receiver::{Receiver, Sender};
use super::{Otlp, Protocol, Target, http};
use crate::scores::{ScoreApi, ScoreSender};
use crate::{ConfigError, Env, Setting, Spool};

/// At the usual batch size, enough for 300,000 spans a second to a receiver that takes 50 ms.
const MAX_IN_FLIGHT: usize = 32;
/// Scores are few beside spans, and get this small a share of the sink's bounds.
const SHARES_FOR_SCORES: usize = 8;
const MAX_SCORES_IN_FLIGHT: usize = 4;

/// Each signal and its path over HTTP, in the order of the targets.
const SIGNALS: [(Records, &str); 3] =
    [(Records::Spans, "/v1/traces"), (Records::Logs, "/v1/logs"), (Records::Metrics, "/v1/metrics")];

/// The delivery for each signal that is sent.
#[derive(Default)]
pub(crate) struct Deliveries {
    pub(crate) traces: Option<Delivery>,
    pub(crate) logs: Option<Delivery>,
    pub(crate) metrics: Option<Delivery>,
}

impl Otlp {
    /// `service` is the name of the one that sends.
    pub(crate) fn connect(
        &self,
        link: &Link,
        spool: Option<&Spool>,
        service: &str,
    ) -> Result<Deliveries, ConfigError> {
        let receivers = self.receivers()?;
        let routes_in_sink = receivers.len();
        let mut deliveries = Deliveries::default();
        for receiver in receivers {
            let kinds: Vec<Records> = receiver.kinds().collect();
            let route = Route {
                identity: receiver.identity.clone(),
                family: format!("{service}\n{}", receiver.family),
                transport: Box::new(receiver),
                max_in_flight: MAX_IN_FLIGHT,
                timeout: self.0.iter().map(|target| target.timeout).max().unwrap_or_default(),
                routes_in_sink,
                spool: spool.cloned(),
            };
            let delivery = Some(Delivery::new(link, route));
            for kind in kinds {
                match kind {
                    Records::Spans => deliveries.traces.clone_from(&delivery),
                    Records::Logs => deliveries.logs.clone_from(&delivery),
                    _ => deliveries.metrics.clone_from(&delivery),
                }
            }
        }
        Ok(deliveries)
    }

    /// The delivery to the scores' API of the backend that takes the traces. It has none over gRPC.
    pub(crate) fn connect_scores(
        &self,
        api: ScoreApi,
        link: &Link,
        spool: Option<&Spool>,
        service: &str,
    ) -> Result<Option<Delivery>, ConfigError> {
        let ([target, ..], [(_, traces_path), ..]) = (&self.0, SIGNALS);
        if target.off || target.protocol == Protocol::Grpc {
            return Ok(None);
        }
        let setting = target.endpoint.clone().unwrap_or_else(|| target.default_endpoint());
        let endpoint = target.check(&setting, Records::Scores, traces_path)?;
        let without_query = endpoint.url.split('?').next().unwrap_or_default();
        let root = without_query.trim_end_matches(traces_path).trim_end_matches(api.otlp_prefix()).to_owned();
        let route = Route {
            identity: endpoint.identity(),
            family: format!("{service}\n{}", endpoint.family()),
            transport: Box::new(ScoreSender {
                client: client_for(endpoint.timeout, &endpoint.tls, &Env::process()),
                root,
                traces_url: endpoint.url,
                headers: endpoint.headers,
                first_misses: Default::default(),
            }),
            max_in_flight: MAX_SCORES_IN_FLIGHT,
            timeout: endpoint.timeout,
            routes_in_sink: SHARES_FOR_SCORES,
            spool: spool.cloned(),
        };
        Ok(Some(Delivery::new(link, route)))
    }

    fn receivers(&self) -> Result<Vec<Receiver>, ConfigError> {
        let has_any_endpoint = self.0.iter().any(|target| target.endpoint.is_some());
        let mut receivers: Vec<Receiver> = Vec::new();
        #[cfg(feature = "grpc")]
        let mut runtime = None;
        for (target, (kind, path)) in self.0.iter().zip(SIGNALS) {
            let setting = match &target.endpoint {
                _ if target.off => continue,
                Some(setting) => setting.clone(),
                None if has_any_endpoint => continue,
                None => target.default_endpoint(),
            };
            let endpoint = target.check(&setting, kind, path)?;
            let origin = endpoint.origin();
            let known = receivers.iter().position(|receiver| receiver.origin == origin);
            let index = known.unwrap_or(receivers.len());
            if known.is_none() {
                receivers.push(Receiver::new(origin));
            }
            let receiver = &mut receivers[index];
            receiver.identity.push_str(&endpoint.identity());
            receiver.family.push_str(&endpoint.family());
            let sender = match endpoint.protocol {
                #[cfg(feature = "grpc")]
                Protocol::Grpc => Sender::Grpc(Box::new(super::grpc::Sender::new(endpoint, &mut runtime)?)),
                #[cfg(not(feature = "grpc"))]
                Protocol::Grpc => return Err(Setting::in_code("protocol", "").error(super::NO_GRPC)),
                _ => Sender::Http(Box::new(http::Sender::new(endpoint))),
            };
            receiver.add(kind, sender);
        }
        Ok(receivers)
    }
}

impl Target {
    fn default_endpoint(&self) -> Setting {
        let port = if self.protocol == Protocol::Grpc { 4317 } else { 4318 };
        Setting::new("endpoint", "the default", format_args!("http://localhost:{port}"))
    }

    fn check(&self, setting: &Setting, kind: Records, path: &str) -> Result<Endpoint, ConfigError> {
        let url = if self.protocol == Protocol::Grpc {
            url(&self.with_scheme(setting))?.to_owned()
        } else {
            self.with_path(url(setting)?, path)
        };
        let is_plain_grpc =
            self.protocol == Protocol::Grpc && !url.to_ascii_lowercase().starts_with("https:");
        let roots = self.certificate.as_ref().filter(|_| !is_plain_grpc);
        Ok(Endpoint {
            kind,
            url,
            protocol: self.protocol,
            tls: Tls::read(roots, self.client_certificate.as_ref(), self.client_key.as_ref())?,
            headers: self.header_map()?,
            recoding: self.recoding,
            timeout: self.timeout,
            setting: setting.clone(),
        })
    }

    /// gRPC's endpoints are often just a host and port.
    fn with_scheme(&self, endpoint: &Setting) -> Setting {
        if endpoint.value().contains("://") {
            return endpoint.clone();
        }
        let scheme = if self.insecure { "http" } else { "https" };
        endpoint.with_value(format_args!("{scheme}://{}", endpoint.value()))
    }

    /// A base URL that already ends in the path for traces is taken as meant.
    fn with_path(&self, endpoint: &str, path: &str) -> String {
        if !self.is_base {
            return endpoint.to_owned();
        }
        let (base, query) = endpoint.split_at(endpoint.find('?').unwrap_or(endpoint.len()));
        [base.trim_end_matches('/').trim_end_matches(SIGNALS[0].1), path, query].concat()
    }

    fn header_map(&self) -> Result<HeaderMap, ConfigError> {
        let mut headers = HeaderMap::new();
        for (name, setting) in &self.headers {
            let Ok(name) = HeaderName::try_from(name) else {
                return Err(setting.error("a header's name may hold only letters, digits and dashes"));
            };
            let value = HeaderValue::try_from(setting.value()).ok().filter(|value| value.to_str().is_ok());
            let Some(mut value) = value else {
                return Err(setting.error(format_args!("the header {name} may hold only printable ASCII")));
            };
            value.set_sensitive(true);
            headers.insert(name, value);
        }
        Ok(headers)
    }
}

impl Endpoint {
    fn origin(&self) -> String {
        let uri: Uri = self.url.parse().unwrap_or_default();
        format!("{:?} {:?} {:?}", uri.scheme_str(), uri.host(), uri.port_u16())
    }

    /// What tells this endpoint's requests from others' in a spool. Credentials are part of it, since
    /// many services know an account by its key alone.
    fn identity(&self) -> String {
        self.describe(&self.url, |_| true)
    }

    /// The identity without its credentials. A header that names a tenant or a project stays in it.
    fn family(&self) -> String {
        let uri: Uri = self.url.parse().unwrap_or_default();
        let mut address = format!("{} {}", self.origin(), uri.path());
        for pair in uri.query().unwrap_or_default().split('&') {
            if !is_credential(pair.split('=').next().unwrap_or_default()) {
                address += pair;
            }
        }
        self.describe(&address, |name| !is_credential(name))
    }

    fn describe(&self, address: &str, includes_header: fn(&str) -> bool) -> String {
        let mut lines = Vec::new();
        for (name, value) in &self.headers {
            if includes_header(name.as_str()) {
                lines.push(format!("{name}: {}\n", value.to_str().unwrap_or_default()));
            }
        }
        lines.sort();
        format!("otlp {} {address}\n{}", self.kind.name(), lines.concat())
    }
}

/// Whether a header or a query's parameter of this name holds a key.
fn is_credential(name: &str) -> bool {
    const WORDS: [&str; 12] = [
        "auth",
        "cookie",
        "credential",
        "dsn",
        "honeycomb-team",
        "jwt",
        "key",
        "license",
        "password",
        "secret",
        "signature",
        "token",
    ];
    let name = name.to_ascii_lowercase();
    WORDS.iter().any(|word| name.contains(word))
}
