//! Telling a host of one's own network from a public one.

use std::net::IpAddr;

/// The endings that no public name has.
const PRIVATE_DOMAINS: [&str; 7] = ["localhost", "local", "internal", "svc", "lan", "home.arpa", "consul"];

/// Whether `host` is a name below `domain`.
pub fn is_under(host: &str, domain: &str) -> bool {
    host.strip_suffix(domain).is_some_and(|name| name.ends_with('.'))
}

/// For a name in lower case, or an address without brackets.
pub fn is_private(host: &str) -> bool {
    match host.parse().map(|address: IpAddr| address.to_canonical()) {
        Ok(IpAddr::V4(address)) => {
            // 100.64.0.0/10, which clusters and overlay networks use.
            let is_shared = matches!(address.octets(), [100, 64..128, ..]);
            address.is_loopback()
                || address.is_private()
                || address.is_link_local()
                || address.is_unspecified()
                || is_shared
        }
        Ok(IpAddr::V6(address)) => {
            address.is_loopback() || address.is_unique_local() || address.is_unicast_link_local()
        }
        // A bare name is a neighbour's. One that begins with a digit may be an address in another spelling.
        Err(_) if !host.contains(['.', ':']) => host.starts_with(|letter: char| letter.is_ascii_alphabetic()),
        Err(_) => PRIVATE_DOMAINS.iter().any(|domain| is_under(host, domain)),
    }
}
