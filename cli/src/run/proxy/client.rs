//! Connections to upstreams: pooled, with TLS verified by the system's certificates, and through the proxy that the
//! environment names. The client follows no redirect and adds no header.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use hyper::Uri;
use hyper_rustls::{ConfigBuilderExt, HttpsConnector};
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::client::legacy::connect::proxy::Tunnel;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use percent_encoding::percent_decode_str;
use rustls::{ClientConfig, RootCertStore};
use spanbus_sink::internal::http::Proxies;
use spanbus_sink::settings::Env;
use tokio::net::TcpStream;
use tower_service::Service;

use super::request::Upload;
use crate::http::Hangup;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(30);

pub(super) type Client = hyper_util::client::legacy::Client<HttpsConnector<Dialer>, Upload>;

pub(super) fn new() -> Client {
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let tls = ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
    let tls = tls.expect("the provider has the default versions");
    // A system with no certificates can still reach a local model.
    let tls = tls
        .clone()
        .with_native_roots()
        .unwrap_or_else(|_| tls.with_root_certificates(RootCertStore::empty()));

    let mut direct = HttpConnector::new();
    direct.enforce_http(false);
    direct.set_nodelay(true);
    direct.set_connect_timeout(Some(CONNECT_TIMEOUT));
    let dialer = Dialer { direct, proxies: Arc::new(Proxies::from_env(&Env::process())) };
    hyper_util::client::legacy::Client::builder(TokioExecutor::new())
        .pool_timer(TokioTimer::new())
        .http1_preserve_header_case(true)
        .build(HttpsConnector::from((dialer, tls.with_no_client_auth())))
}

#[derive(Clone)]
pub(super) struct Dialer {
    direct: HttpConnector,
    proxies: Arc<Proxies>,
}

impl Service<Uri> for Dialer {
    type Response = TokioIo<TcpStream>;
    type Error = Hangup;
    type Future = Pin<Box<dyn Future<Output = Result<Self::Response, Hangup>> + Send>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Hangup>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, upstream: Uri) -> Self::Future {
        let (mut direct, proxy) = (self.direct.clone(), self.proxies.address_for(&upstream).cloned());
        Box::pin(async move {
            match proxy {
                Some(proxy) => through(&proxy, direct, &upstream).await,
                None => Ok(direct.call(upstream).await?),
            }
        })
    }
}

async fn through(proxy: &Uri, direct: HttpConnector, upstream: &Uri) -> Result<TokioIo<TcpStream>, Hangup> {
    if let Some(scheme) = proxy.scheme_str().filter(|scheme| *scheme != "http") {
        return Err(
            format!("the environment names a {scheme} proxy, and only an http one can be used").into()
        );
    }
    let mut tunnel = Tunnel::new(proxy.clone(), direct);
    if let Some((user, _)) = proxy.authority().and_then(|authority| authority.as_str().rsplit_once('@')) {
        let user: Vec<u8> = percent_decode_str(user).collect();
        tunnel = tunnel.with_auth(format!("Basic {}", BASE64_STANDARD.encode(user)).try_into()?);
    }
    let usual_port = if upstream.scheme_str() == Some("https") { 443 } else { 80 };
    let target =
        format!("{}:{}", upstream.host().unwrap_or_default(), upstream.port_u16().unwrap_or(usual_port));
    Ok(tunnel.call(target.parse()?).await?)
}
