//! An HTTP client for exporters. It blocks, and needs no async runtime.
//!
//! WebAssembly cannot block. There this project's own sinks send by the host's `fetch`, and [`Client`] has
//! no methods for others.

pub(crate) mod answer;
#[cfg(target_family = "wasm")]
pub(crate) mod fetch;
#[cfg(not(target_family = "wasm"))]
pub(crate) mod native;

#[cfg(target_family = "wasm")]
pub(crate) use self::fetch as platform;
#[cfg(not(target_family = "wasm"))]
pub(crate) use self::native as platform;
pub use self::platform::Client;
use crate::settings::{ConfigError, Setting};

const MAX_REPLY_BYTES: usize = 1 << 20;

/// An answer of any status.
#[derive(Debug)]
#[non_exhaustive]
pub struct Reply {
    /// The status code.
    pub status: u16,
    /// The body, up to 1 MiB.
    pub body: Vec<u8>,
    headers: http::HeaderMap,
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
    let is_whole = |url: http::Uri| {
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
