//! The client where there are sockets: `ureq`, with proxies and TLS.

pub(super) mod failure;
mod one_write;
mod proxy;
mod resolver;
mod tls;

use std::time::Duration;

use ureq::unversioned::transport::{Connector, DefaultConnector};

pub use self::tls::Tls;
use super::{MAX_REPLY_BYTES, Reply};
use crate::ExportError;
use crate::settings::{ConfigError, Env, Setting};

/// The most connections that are kept open between requests.
const MAX_IDLE_CONNECTIONS: usize = 128;

/// Posts bodies. It honours `HTTP_PROXY`, `HTTPS_PROXY`, `ALL_PROXY` and `NO_PROXY`, and follows no
/// redirect, since that would hand the headers to another host.
#[derive(Clone)]
pub struct Client(Agents);

/// One for each way to go. A proxy that is set on a request would cost each connection a new TLS set-up.
#[derive(Clone)]
struct Agents {
    direct: ureq::Agent,
    by_http_proxy: ureq::Agent,
    by_https_proxy: ureq::Agent,
    proxies: proxy::Proxies,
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
        let agent = match self.0.proxies.choose(&url) {
            None => &self.0.direct,
            Some(_) if url.scheme_str() == Some("https") => &self.0.by_https_proxy,
            Some(_) => &self.0.by_http_proxy,
        };
        let mut request = agent.post(url);
        for (name, value) in headers {
            request = request.header(name, value);
        }
        let (head, body) = request.send(body)?.into_parts();
        let body = body.into_with_config().limit(MAX_REPLY_BYTES as u64).read_to_vec().unwrap_or_default();
        Ok(Reply { status: head.status.as_u16(), body, headers: head.headers })
    }

    /// Not part of the API. [`post`](Self::post) in the form that WebAssembly has too. Here it blocks.
    #[doc(hidden)]
    pub async fn __send(
        &self,
        url: &str,
        headers: &[(&str, &str)],
        body: &[u8],
    ) -> Result<Reply, ExportError> {
        self.post(url, headers.iter().copied(), body)
    }
}

/// A client that takes its proxies from `env`.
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
        let connector = DefaultConnector::new().chain(one_write::OneWrite);
        ureq::Agent::with_parts(config.build(), connector, resolver::Remembering::default())
    };
    let proxies = proxy::Proxies::from_env(env);
    Client(Agents {
        direct: agent(None),
        by_http_proxy: agent(proxies.http.clone()),
        by_https_proxy: agent(proxies.https.clone()),
        proxies,
    })
}
