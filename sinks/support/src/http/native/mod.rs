//! The client where there are sockets: `ureq`, with proxies and TLS.

pub(super) mod failure;
mod loopback;
mod proxy;
mod resolver;
mod tls;

use std::time::Duration;

use ureq::Agent;
use ureq::unversioned::transport::DefaultConnector;

pub use self::proxy::Proxies;
use self::resolver::Remembering;
pub use self::tls::Tls;
use super::{MAX_REPLY_BYTES, Reply};
use crate::ExportError;
use crate::settings::{ConfigError, Env, Setting};

/// As many as a sink has requests in flight, so that a burst does not connect anew.
const MAX_IDLE_CONNECTIONS: usize = 64;

/// Posts bodies. It honours `HTTP_PROXY`, `HTTPS_PROXY`, `ALL_PROXY` and `NO_PROXY`, but never for
/// loopback. It follows no redirect, since that would hand the headers to another host.
#[derive(Clone)]
pub struct Client {
    /// An agent for each way to go. A proxy that is set on a request would cost each connection a new TLS set-up.
    direct: Agent,
    by_http_proxy: Agent,
    by_https_proxy: Agent,
    proxies: Proxies,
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
        self.post_within(Duration::MAX, url, headers, body)
    }

    /// [`post`](Self::post), in at most `time` if that is less than its own timeout.
    ///
    /// # Errors
    /// If no answer came.
    pub fn post_within<'a>(
        &self,
        time: Duration,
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
        if agent.config().timeouts().global > Some(time) {
            request = request.config().timeout_global(Some(time)).build();
        }
        for (name, value) in headers {
            request = request.header(name, value);
        }
        let (head, body) = request.send(body)?.into_parts();
        let body = body.into_with_config().limit(MAX_REPLY_BYTES as u64).read_to_vec().unwrap_or_default();
        Ok(Reply { status: head.status.as_u16(), body, headers: head.headers })
    }
}

/// [`Client::post`] in the form that WebAssembly has too. Here it blocks.
pub async fn send(
    client: &Client,
    url: &str,
    headers: &[(&str, &str)],
    body: &[u8],
) -> Result<Reply, ExportError> {
    client.post(url, headers.iter().copied(), body)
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
        Agent::with_parts(config.build(), DefaultConnector::new(), Remembering::default())
    };
    let proxies = Proxies::from_env(env);
    Client {
        direct: agent(None),
        by_http_proxy: agent(proxies.http.clone()),
        by_https_proxy: agent(proxies.https.clone()),
        proxies,
    }
}
