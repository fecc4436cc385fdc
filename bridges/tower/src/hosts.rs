//! The hosts that may be given what a caller sent as baggage: private ones, and those on a list.

use spanbus::internal::hosts::{is_private, is_under};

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
