//! Who is answered: a request must name a loopback host, and know a [`Secret`].

use std::fmt;

use hyper::HeaderMap;
use hyper::header::HOST;

use crate::Error;

const LOOPBACK_HOSTS: [&str; 2] = ["127.0.0.1", "localhost"];

/// Keeps out a web page whose own name resolves to 127.0.0.1. Any port will do, since `ssh -L` may change it.
pub(crate) fn names_loopback(headers: &HeaderMap) -> bool {
    let mut hosts = headers.get_all(HOST).iter();
    let (Some(Ok(host)), None) = (hosts.next().map(|host| host.to_str()), hosts.next()) else { return false };
    let (name, port) = host.split_once(':').unwrap_or((host, "80"));
    LOOPBACK_HOSTS.iter().any(|known| known.eq_ignore_ascii_case(name)) && port.parse::<u16>().is_ok()
}

/// Browsers add one of these headers, and a page cannot take it away. Node's `fetch` has only `Sec-Fetch-Mode`.
pub(crate) fn is_from_a_page(headers: &HeaderMap) -> bool {
    headers.contains_key("origin") || headers.contains_key("sec-fetch-site")
}

/// 128 random bits, in hex.
pub(crate) struct Secret(String);

impl Secret {
    pub(crate) fn new() -> Result<Self, Error> {
        let mut random = [0; 16];
        getrandom::fill(&mut random).map_err(|error| Error::new(format!("cannot make a token: {error}")))?;
        Ok(Self(format!("{:032x}", u128::from_le_bytes(random))))
    }

    /// Looks at every byte, so that the time taken does not tell how much of a guess was right.
    pub(crate) fn is(&self, given: &str) -> bool {
        let difference = given.bytes().zip(self.0.bytes()).fold(0, |bits, (one, other)| bits | (one ^ other));
        given.len() == self.0.len() && difference == 0
    }
}

impl fmt::Display for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}
