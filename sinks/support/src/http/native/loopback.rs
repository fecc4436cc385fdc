//! Which hosts are this machine. To a proxy they would mean its own, so they are always reached directly.

use std::net::{IpAddr, Ipv4Addr};

/// `host` is in lower case, with no brackets and no final dot.
pub(super) fn is_loopback(host: &str) -> bool {
    let without_zone = host.split('%').next().unwrap_or_default();
    if let Some(address) = without_zone.parse().ok().or_else(|| short_ipv4(host).map(IpAddr::V4)) {
        let address = address.to_canonical();
        return address.is_loopback() || address.is_unspecified();
    }
    is_under_localhost(host)
        || ["localhost", "localhost.localdomain", "ip6-localhost", "ip6-loopback"].contains(&host)
}

pub(super) fn is_under_localhost(host: &str) -> bool {
    host.ends_with(".localhost")
}

/// The system also reads forms such as `127.1` and `0x7f000001`, whose last number fills the rest.
fn short_ipv4(host: &str) -> Option<Ipv4Addr> {
    let number = |text: &str| match text.strip_prefix("0x") {
        Some(hex) => u32::from_str_radix(hex, 16).ok(),
        None => u32::from_str_radix(text, if text.starts_with('0') { 8 } else { 10 }).ok(),
    };
    let numbers: Vec<u32> = host.split('.').map(number).collect::<Option<_>>()?;
    let (last, leading) = numbers.split_last()?;
    let mut octets = last.to_be_bytes();
    for (index, number) in leading.iter().enumerate() {
        *octets.get_mut(index).filter(|octet| **octet == 0)? = u8::try_from(*number).ok()?;
    }
    Some(octets.into())
}
