//! Which proxy a request goes through, by the variables that curl and most clients read.

use std::net::IpAddr;

use ipnet::IpNet;
use spanbus::{Diagnostic, diagnose};
use ureq::Proxy;
use ureq::http::Uri;

use super::loopback::is_loopback;
use crate::settings::{Env, Setting};

/// The proxies that the environment names, and the hosts that are reached without them.
#[derive(Clone)]
#[allow(missing_debug_implementations, reason = "a proxy's address can hold a password")]
pub struct Proxies {
    pub(super) http: Option<Proxy>,
    pub(super) https: Option<Proxy>,
    exceptions: Vec<Exception>,
}

/// One entry of `NO_PROXY`.
#[derive(Clone)]
struct Exception {
    hosts: Hosts,
    port: Option<u16>,
}

#[derive(Clone)]
enum Hosts {
    All,
    Range(IpNet),
    /// A name, and the names under it.
    Domain(String),
}

impl Proxies {
    /// Reads the variables, and warns of an address that it cannot.
    pub fn from_env(env: &Env) -> Self {
        let variable = |name: &str| env.get(name).or_else(|| env.get(&name.to_uppercase()));
        let proxy = |name: &str| parse(variable(name).or_else(|| variable("all_proxy"))?);
        let list = variable("no_proxy").map_or("", |setting| setting.value());
        let entries = list.split(|letter: char| letter == ',' || letter.is_whitespace());
        Self {
            http: proxy("http_proxy"),
            https: proxy("https_proxy"),
            exceptions: entries.filter(|entry| !entry.is_empty()).map(Exception::parse).collect(),
        }
    }

    /// The address of the proxy to reach `url` by, if any.
    pub fn address_for(&self, url: &Uri) -> Option<&Uri> {
        self.choose(url).map(Proxy::uri)
    }

    pub(super) fn choose(&self, url: &Uri) -> Option<&Proxy> {
        let (proxy, usual_port) =
            if url.scheme_str() == Some("https") { (&self.https, 443) } else { (&self.http, 80) };
        let proxy = proxy.as_ref()?;
        let (host, port) = (plain_host(url.host()?), url.port_u16().unwrap_or(usual_port));
        let is_excepted = self.exceptions.iter().any(|exception| exception.covers(&host, port));
        (!is_excepted && !is_loopback(&host)).then_some(proxy)
    }
}

/// The warning leaves the value out, since a proxy's address can hold a password.
fn parse(setting: &Setting) -> Option<Proxy> {
    let proxy = Proxy::new(setting.value()).ok();
    if proxy.is_none() {
        let problem = setting.error("it is not a proxy's address, so requests go direct");
        diagnose(Diagnostic::warning("config", problem.to_string()));
    }
    proxy
}

pub(super) fn plain_host(host: &str) -> String {
    host.trim_start_matches('[').trim_end_matches([']', '.']).to_ascii_lowercase()
}

fn range(text: &str) -> Option<IpNet> {
    text.parse().ok().or_else(|| text.parse::<IpAddr>().ok().map(IpNet::from))
}

impl Exception {
    fn parse(entry: &str) -> Self {
        // An IPv6 address has colons of its own, and a port only after a bracket.
        let with_port = entry.rsplit_once(':').filter(|_| range(entry).is_none());
        let (host, port) = match with_port.and_then(|(host, port)| Some((host, port.parse().ok()?))) {
            Some((host, port)) => (plain_host(host), Some(port)),
            None => (plain_host(entry), None),
        };
        let hosts = match range(&host) {
            Some(range) => Hosts::Range(range),
            None if host == "*" => Hosts::All,
            None => Hosts::Domain(host.trim_start_matches(['*', '.']).to_owned()),
        };
        Self { hosts, port }
    }

    fn covers(&self, host: &str, port: u16) -> bool {
        let address = host.parse::<IpAddr>().ok();
        let has_host = match &self.hosts {
            Hosts::All => true,
            Hosts::Range(range) => address.is_some_and(|address| range.contains(&address)),
            Hosts::Domain(domain) => {
                let before = host.strip_suffix(domain.as_str()).filter(|_| address.is_none());
                before.is_some_and(|before| before.is_empty() || before.ends_with('.'))
            }
        };
        has_host && self.port.is_none_or(|own| own == port)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chosen(variables: &[(&str, &str)], url: &str) -> Option<String> {
        let proxies = Proxies::from_env(&variables.iter().copied().collect());
        proxies.choose(&url.parse().unwrap()).map(|proxy| proxy.host().to_owned())
    }

    #[test]
    fn each_scheme_has_its_own_variable_and_all_proxy_is_the_fallback() {
        let secure = [("HTTPS_PROXY", "http://secure:1")];
        assert_eq!(chosen(&secure, "http://a.test"), None);
        assert_eq!(chosen(&secure, "https://a.test").unwrap(), "secure");
        let mixed = [("ALL_PROXY", "any:1"), ("http_proxy", "lower:1"), ("HTTP_PROXY", "upper:1")];
        assert_eq!(chosen(&mixed, "http://a.test").unwrap(), "lower");
        assert_eq!(chosen(&mixed, "https://a.test").unwrap(), "any");
    }

    #[test]
    fn loopback_is_never_proxied() {
        let loopback = "127.0.0.1 127.255.3.4:4318 127.1 2130706433 0x7f.1 0.0.0.0 [::1]:4318 [0:0:0:0:0:0:0:1] [::] \
            [::ffff:127.0.0.1] [::ffff:7f00:2] localhost LocalHost.:1 otel.localhost user:word@localhost";
        let others = "128.0.0.1 10.0.0.1 127.0.0.1.test localhost.test notlocalhost [::ffff:10.0.0.1] localhost@a.test";
        for (scheme, variable) in [("http", "HTTP_PROXY"), ("https", "https_proxy"), ("http", "ALL_PROXY")] {
            for (hosts, expected) in [(loopback, None), (others, Some("p"))] {
                for host in hosts.split(' ') {
                    let proxy = chosen(&[(variable, "p:1")], &format!("{scheme}://{host}/"));
                    assert_eq!(proxy.as_deref(), expected, "{host}");
                }
            }
        }
    }

    #[test]
    fn no_proxy_takes_spaces_subdomains_ports_and_ranges() {
        let list =
            " Corp.Test , .dot.test *.star.test,10.0.0.0/8, ::3,fd00::/8,port.test:4318,[2001:db8::1]:80,0.9";
        let is_direct =
            |host| chosen(&[("HTTP_PROXY", "p:1"), ("NO_PROXY", list)], &format!("http://{host}")).is_none();
        for host in [
            "corp.test",
            "a.b.CORP.test.",
            "dot.test",
            "a.dot.test",
            "a.star.test",
            "10.2.3.4:1",
            "[::3]",
            "[fd12::3]",
            "port.test:4318",
            "[2001:db8::1]",
        ] {
            assert!(is_direct(host), "{host}");
        }
        for host in ["notcorp.test", "corp.test.other", "11.0.0.9", "[::2]", "port.test", "[2001:db8::1]:81"]
        {
            assert!(!is_direct(host), "{host}");
        }
        assert_eq!(chosen(&[("HTTP_PROXY", "p:1"), ("no_proxy", "*")], "http://a.test"), None);
    }
}
