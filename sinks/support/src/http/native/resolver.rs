//! Remembering a host's addresses for a few seconds.
//!
//! `ureq` looks a host up for every request, even one that goes on an open connection, and starts a
//! thread each time so that it can keep a timeout. That would cost more than the request.

use std::net::{Ipv4Addr, Ipv6Addr};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use ureq::config::Config;
use ureq::http::Uri;
use ureq::unversioned::resolver::{DefaultResolver, ResolvedSocketAddrs, Resolver};
use ureq::unversioned::transport::NextTimeout;

use super::loopback::is_under_localhost;
use super::proxy::plain_host;
use crate::lock;

const REMEMBERED_FOR: Duration = Duration::from_secs(5);

#[derive(Debug)]
struct Answer {
    uri: Uri,
    addresses: ResolvedSocketAddrs,
    given_at: Instant,
}

/// A client has one host, or a proxy's, so only the last answer is kept. Clones share it.
#[derive(Clone, Debug, Default)]
pub(super) struct Remembering(Arc<Mutex<Option<Answer>>>);

impl Resolver for Remembering {
    fn resolve(
        &self,
        uri: &Uri,
        config: &Config,
        timeout: NextTimeout,
    ) -> Result<ResolvedSocketAddrs, ureq::Error> {
        // These names are reserved for loopback, but many systems would ask the network.
        if is_under_localhost(&plain_host(uri.host().unwrap_or_default())) {
            let port = uri.port_u16().unwrap_or(if uri.scheme_str() == Some("https") { 443 } else { 80 });
            let mut addresses = self.empty();
            addresses.push((Ipv4Addr::LOCALHOST, port).into());
            addresses.push((Ipv6Addr::LOCALHOST, port).into());
            return Ok(addresses);
        }
        if let Some(last) = &*lock(&self.0)
            && last.uri.scheme() == uri.scheme()
            && last.uri.authority() == uri.authority()
            && last.given_at.elapsed() < REMEMBERED_FOR
        {
            return Ok(last.addresses.clone());
        }
        let addresses = DefaultResolver::default().resolve(uri, config, timeout)?;
        *lock(&self.0) =
            Some(Answer { uri: uri.clone(), addresses: addresses.clone(), given_at: Instant::now() });
        Ok(addresses)
    }
}
