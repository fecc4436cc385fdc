//! Connections to upstreams: pooled, with TLS verified by the system's certificates, and through the proxy that the
//! environment names. The client follows no redirect and adds no header.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use hyper::body::Incoming;
use hyper::client::conn::http1;
use hyper::header::{HeaderValue, PROXY_AUTHORIZATION};
use hyper::{Request, Response, Uri};
use hyper_rustls::{ConfigBuilderExt, HttpsConnector};
use hyper_util::client::legacy;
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

pub(super) enum Failure {
    /// No connection, or no HTTP on it.
    Unreachable(Hangup),
    /// The upstream closed the connection before it had answered.
    HungUp(Hangup),
}

pub(super) struct Client {
    pool: legacy::Client<HttpsConnector<Dialer>, Upload>,
    dialer: Dialer,
}

impl Client {
    pub(super) fn new() -> Self {
        let mut direct = HttpConnector::new();
        direct.enforce_http(false);
        direct.set_nodelay(true);
        direct.set_connect_timeout(Some(CONNECT_TIMEOUT));
        let dialer = Dialer { direct, proxies: Arc::new(Proxies::from_env(&Env::process())) };
        let pool = legacy::Client::builder(TokioExecutor::new())
            .pool_timer(TokioTimer::new())
            .http1_preserve_header_case(true)
            .build(HttpsConnector::from((dialer.clone(), tls())));
        Self { pool, dialer }
    }

    pub(super) async fn send(&self, request: Request<Upload>) -> Result<Response<Incoming>, Failure> {
        let is_plain = request.uri().scheme_str() == Some("http");
        if let Some(proxy) = self.dialer.proxies.address_for(request.uri()).filter(|_| is_plain) {
            return self.send_to_proxy(proxy, request).await.map_err(Failure::Unreachable);
        }
        self.pool.request(request).await.map_err(|error| {
            let cause = std::error::Error::source(&error).and_then(|cause| cause.downcast_ref());
            if error.is_connect() || cause.is_some_and(hyper::Error::is_parse) {
                Failure::Unreachable(error.into())
            } else {
                Failure::HungUp(error.into())
            }
        })
    }

    /// Proxies seldom allow a tunnel for plain HTTP. They take the request itself, with its whole URL.
    async fn send_to_proxy(
        &self,
        proxy: &Uri,
        mut request: Request<Upload>,
    ) -> Result<Response<Incoming>, Hangup> {
        if let Some(authorization) = authorization_for(proxy)? {
            request.headers_mut().insert(PROXY_AUTHORIZATION, authorization);
        }
        let socket = self.dialer.direct.clone().call(proxy.clone()).await?;
        let (mut sender, connection) =
            http1::Builder::new().preserve_header_case(true).handshake(socket).await?;
        tokio::spawn(connection.with_upgrades());
        Ok(sender.send_request(request).await?)
    }
}

fn tls() -> ClientConfig {
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let tls = ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
    let tls = tls.expect("the provider has the default versions");
    // A system with no certificates can still reach a local model.
    let tls = tls
        .clone()
        .with_native_roots()
        .unwrap_or_else(|_| tls.with_root_certificates(RootCertStore::empty()));
    tls.with_no_client_auth()
}

#[derive(Clone)]
struct Dialer {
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
    let mut tunnel = Tunnel::new(proxy.clone(), direct);
    if let Some(authorization) = authorization_for(proxy)? {
        tunnel = tunnel.with_auth(authorization);
    }
    Ok(tunnel.call(upstream.clone()).await?)
}

/// Fails for a proxy that cannot be used.
fn authorization_for(proxy: &Uri) -> Result<Option<HeaderValue>, Hangup> {
    if let Some(scheme) = proxy.scheme_str().filter(|scheme| *scheme != "http") {
        return Err(
            format!("the environment names a {scheme} proxy, and only an http one can be used").into()
        );
    }
    let Some((user, _)) = proxy.authority().and_then(|authority| authority.as_str().rsplit_once('@')) else {
        return Ok(None);
    };
    let user: Vec<u8> = percent_decode_str(user).collect();
    Ok(Some(format!("Basic {}", BASE64_STANDARD.encode(user)).try_into()?))
}
