//! A blocking HTTP client for exporters. It needs no async runtime.

use std::sync::Arc;
use std::time::Duration;

use ureq::tls::{PemItem, RootCerts, TlsConfig};

use crate::ExportError;
use crate::settings::{ConfigError, Setting};

const MAX_REPLY_BYTES: u64 = 1 << 20;

/// Posts bodies. It honours the usual proxy variables, and follows no redirect, since that would
/// hand the headers to another host.
#[derive(Clone)]
pub struct Client(ureq::Agent);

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
        let roots = certificate.map_or(Ok(RootCerts::PlatformVerifier), roots)?;
        let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
        let tls = TlsConfig::builder().root_certs(roots).unversioned_rustls_crypto_provider(provider).build();
        let config = ureq::Agent::config_builder()
            .tls_config(tls)
            .timeout_global(Some(timeout))
            .http_status_as_error(false)
            .max_redirects(0);
        Ok(Self(config.user_agent(concat!("spanbus/", env!("CARGO_PKG_VERSION"))).build().into()))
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
        let request =
            headers.into_iter().fold(self.0.post(url), |request, (name, value)| request.header(name, value));
        let (head, body) = request.send(body)?.into_parts();
        let body = body.into_with_config().limit(MAX_REPLY_BYTES).read_to_vec().unwrap_or_default();
        Ok(Reply { status: head.status.as_u16(), body, headers: head.headers })
    }
}

fn roots(certificate: &Setting) -> Result<RootCerts, ConfigError> {
    let pem = std::fs::read(certificate.value())
        .map_err(|error| certificate.error(format_args!("cannot read the certificate file: {error}")))?;
    let certificates = ureq::tls::parse_pem(&pem)
        .filter_map(|item| if let Ok(PemItem::Certificate(one)) = item { Some(one) } else { None });
    let certificates = Some(certificates.collect::<Vec<_>>()).filter(|certificates| !certificates.is_empty());
    certificates
        .map(|all| RootCerts::new_with_certs(&all))
        .ok_or_else(|| certificate.error("expected a file of PEM certificates"))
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
