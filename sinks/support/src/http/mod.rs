//! A blocking HTTP client for exporters. It needs no async runtime.

#[doc(hidden)]
pub mod answer;
mod proxy;
mod resolver;
pub(crate) mod tls;

use std::io::Write;
use std::time::Duration;

use ureq::unversioned::transport::DefaultConnector;

use self::tls::Tls;
use crate::ExportError;
use crate::settings::{ConfigError, Env, Setting};

const MAX_REPLY_BYTES: u64 = 1 << 20;

/// The most connections that are kept open between requests.
const MAX_IDLE_CONNECTIONS: usize = 128;

/// Posts bodies. It honours `HTTP_PROXY`, `HTTPS_PROXY`, `ALL_PROXY` and `NO_PROXY`, and follows no
/// redirect, since that would hand the headers to another host.
#[derive(Clone)]
pub struct Client {
    /// One for each way to go. A proxy that is set on a request would cost each connection a new TLS set-up.
    direct: ureq::Agent,
    by_http_proxy: ureq::Agent,
    by_https_proxy: ureq::Agent,
    proxies: proxy::Proxies,
}

/// An answer of any status.
#[derive(Debug)]
#[non_exhaustive]
pub struct Reply {
    /// The status code.
    pub status: u16,
    /// The body, up to 1 MiB.
    pub body: Vec<u8>,
    headers: ureq::http::HeaderMap,
}

impl Client {
    /// A client whose requests each take at most `timeout`. It trusts the certificates in the PEM
    /// file that `certificate` names, or else the system's.
    ///
    /// # Errors
    /// If that file cannot be read, or has no certificate.
    pub fn new(timeout: Duration, certificate: Option<&Setting>) -> Result<Self, ConfigError> {
        Ok(client_for(timeout, &Tls::read(certificate, None, None)?, &Env::process()))
    }

    /// Posts `body` to `url`.
    ///
    /// # Errors
    /// If no answer came.
    pub fn post<'a>(
        &self,
        url: &str,
        headers: impl IntoIterator<Item = (&'a str, &'a str)>,
        body: &[u8],
    ) -> Result<Reply, ExportError> {
        let url: ureq::http::Uri = url.parse()?;
        let agent = match self.proxies.choose(&url) {
            None => &self.direct,
            Some(_) if url.scheme_str() == Some("https") => &self.by_https_proxy,
            Some(_) => &self.by_http_proxy,
        };
        let mut request = agent.post(url);
        for (name, value) in headers {
            request = request.header(name, value);
        }
        let (head, body) = request.send(body)?.into_parts();
        let body = body.into_with_config().limit(MAX_REPLY_BYTES).read_to_vec().unwrap_or_default();
        Ok(Reply { status: head.status.as_u16(), body, headers: head.headers })
    }
}

/// A client that takes its proxies from `env`.
#[doc(hidden)]
pub fn client_for(timeout: Duration, tls: &Tls, env: &Env) -> Client {
    let agent = |proxy: Option<ureq::Proxy>| {
        let config = ureq::Agent::config_builder()
            .proxy(proxy)
            .tls_config(tls.for_ureq())
            .timeout_global(Some(timeout))
            .http_status_as_error(false)
            .max_redirects(0)
            .max_idle_connections(MAX_IDLE_CONNECTIONS)
            .max_idle_connections_per_host(MAX_IDLE_CONNECTIONS)
            .user_agent(concat!("spanbus/", env!("CARGO_PKG_VERSION")));
        ureq::Agent::with_parts(config.build(), DefaultConnector::new(), resolver::Remembering::default())
    };
    let proxies = proxy::Proxies::from_env(env);
    Client {
        direct: agent(None),
        by_http_proxy: agent(proxies.http.clone()),
        by_https_proxy: agent(proxies.https.clone()),
        proxies,
    }
}

/// Compresses for speed: telemetry repeats itself so much that more effort gains little.
#[doc(hidden)]
pub fn gzip(body: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(body).and_then(|()| encoder.finish()).expect("writing to memory cannot fail")
}

impl Reply {
    /// The header of this name.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }
}

/// The value, if it is an `http` or `https` URL with a host.
///
/// # Errors
/// If it is not. The error does not quote it, since it may hold a password.
pub fn url(setting: &Setting) -> Result<&str, ConfigError> {
    let is_whole = |url: ureq::http::Uri| {
        let host =
            url.authority().and_then(|authority| authority.as_str().rsplit('@').next()).unwrap_or_default();
        // A port that is no number parses as none.
        let port_reads = url.port_u16().is_some() || Some(host) == url.host();
        matches!(url.scheme_str(), Some("http" | "https"))
            && url.host().is_some_and(|host| !host.is_empty())
            && port_reads
    };
    let valid = setting.value().parse().is_ok_and(is_whole);
    valid.then(|| setting.value()).ok_or_else(|| {
        setting.error("expected a URL such as http://127.0.0.1:4318 or https://example.com/path")
    })
}

impl std::fmt::Debug for Client {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Client").finish_non_exhaustive()
    }
}
