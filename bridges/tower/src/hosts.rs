//! The hosts that may be given what a caller sent as baggage: private ones, and those on a list.

use std::net::IpAddr;

/// The endings that no public name has.
const PRIVATE_DOMAINS: [&str; 7] = ["localhost", "local", "internal", "svc", "lan", "home.arpa", "consul"];

pub(crate) fn is_trusted(host: Option<&str>, listed: &[String]) -> bool {
    let host = host.unwrap_or_default().trim_matches(['[', ']']).trim_end_matches('.').to_ascii_lowercase();
    is_private(&host) || listed.iter().any(|pattern| matches(&host, pattern))
}

fn matches(host: &str, pattern: &str) -> bool {
    match pattern.strip_prefix("*.") {
        Some(domain) => is_under(host, domain),
        None => pattern == "*" || pattern == host,
    }
}

fn is_under(host: &str, domain: &str) -> bool {
    host.strip_suffix(domain).is_some_and(|name| name.ends_with('.'))
}

fn is_private(host: &str) -> bool {
    match host.parse().map(|address: IpAddr| address.to_canonical()) {
        Ok(IpAddr::V4(address)) => {
            // 100.64.0.0/10, which clusters and overlay networks use.
            let is_shared = matches!(address.octets(), [100, 64..128, ..]);
            address.is_loopback() || address.is_private() || address.is_link_local() || is_shared
        }
        Ok(IpAddr::V6(address)) => {
            address.is_loopback() || address.is_unique_local() || address.is_unicast_link_local()
        }
        // A bare name is a neighbour's. One that begins with a digit may be an address in another spelling.
        Err(_) if !host.contains(['.', ':']) => host.starts_with(|letter: char| letter.is_ascii_alphabetic()),
        Err(_) => PRIVATE_DOMAINS.iter().any(|domain| is_under(host, domain)),
    }
}
