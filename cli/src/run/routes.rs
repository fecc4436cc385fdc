//! The variables by which clients find their provider, and where each one's requests go.
//!
//! A route must never send a request anywhere but where the child would have sent it. So a variable is left alone
//! wherever setting it could override an address that the child has from elsewhere.

use std::collections::BTreeSet;
use std::env;
use std::ffi::OsString;

use hyper::Uri;
use hyper::http::uri::{Authority, Scheme};

use super::own_settings::OwnSettings;
use crate::Error;

const OLLAMA_HOST: &str = "OLLAMA_HOST";
const OLLAMA: &str = "http://127.0.0.1:11434";
const OPENAI: [&str; 2] = ["OPENAI_BASE_URL", "OPENAI_API_BASE"];
pub(super) const OTLP_ENDPOINT: &str = "OTEL_EXPORTER_OTLP_ENDPOINT";
const AZURE: &str = "AZURE_OPENAI_ENDPOINT";

/// Each with the address that its readers use when it is not set. One that has none is routed only if it is set:
/// its readers disagree on the path, or fall back on another variable.
const KNOWN: [(&str, Option<&str>); 22] = [
    (OPENAI[0], Some("https://api.openai.com/v1")),
    (OPENAI[1], Some("https://api.openai.com/v1")),
    (AZURE, None),
    ("ANTHROPIC_BASE_URL", Some("https://api.anthropic.com")),
    ("ANTHROPIC_API_BASE", None),
    ("ANTHROPIC_API_URL", None),
    ("CLAUDE_API_BASE", Some("https://api.anthropic.com/v1")),
    (OLLAMA_HOST, Some(OLLAMA)),
    ("OLLAMA_API_BASE", None),
    ("OLLAMA_API_BASE_URL", Some(OLLAMA)),
    ("GOOGLE_GEMINI_BASE_URL", Some("https://generativelanguage.googleapis.com")),
    ("GEMINI_API_BASE", Some("https://generativelanguage.googleapis.com/v1beta")),
    ("GOOGLE_VERTEX_BASE_URL", None),
    ("GROQ_BASE_URL", Some("https://api.groq.com")),
    ("GROQ_API_BASE", None),
    ("CO_API_URL", Some("https://api.cohere.com")),
    ("TOGETHER_BASE_URL", Some("https://api.together.xyz/v1")),
    ("CEREBRAS_BASE_URL", None),
    ("DEEPSEEK_API_BASE", None),
    ("OPENROUTER_API_BASE", Some("https://openrouter.ai/api/v1")),
    ("MISTRAL_API_BASE", Some("https://api.mistral.ai/v1")),
    ("XAI_API_BASE", Some("https://api.x.ai/v1")),
];

/// An `--upstream`.
#[derive(Clone)]
pub(super) struct Upstream {
    variable: String,
    /// Empty to leave the variable alone.
    url: String,
}

impl Upstream {
    pub(super) fn parse(text: &str) -> Result<Self, String> {
        let is_name = |name: &str| {
            !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
        };
        match text.split_once('=') {
            Some((variable, url)) if is_name(variable) => {
                Ok(Self { variable: variable.into(), url: url.into() })
            }
            _ => Err("give a variable and an address, as in LLM_URL=https://llm.example.com/v1".into()),
        }
    }
}

pub(super) struct Route {
    pub(super) variable: String,
    pub(super) scheme: Scheme,
    /// Without a user.
    pub(super) host: Authority,
    /// The address's user and password with their `@`, which stay the child's to send.
    pub(super) user: String,
    /// What the address has after its host. The child keeps that too, since some clients look for `/v1`.
    pub(super) path: String,
}

impl Route {
    fn new(variable: &str, address: &str) -> Option<Self> {
        let address = if variable == OLLAMA_HOST { ollama_url(address) } else { address.trim().to_owned() };
        let url: Uri = address.parse().ok()?;
        let scheme = url.scheme().filter(|scheme| [Scheme::HTTP, Scheme::HTTPS].contains(scheme))?.clone();
        let authority = url.authority()?.as_str();
        let (user, host) = authority.split_at(authority.rfind('@').map_or(0, |at| at + 1));
        let path = address.split_once(authority)?.1.into();
        Some(Self { variable: variable.into(), scheme, host: host.parse().ok()?, user: user.into(), path })
    }

    /// Where a request goes that has `path` after the route's own part. No path can change the host.
    pub(super) fn url(&self, path: &str) -> Option<Uri> {
        let prefix = match path {
            // The AI SDK expects the version in the variable, where Anthropic's own clients do not.
            "/messages" if self.host == "api.anthropic.com" => "/v1",
            _ if path.starts_with('/') => "",
            _ => "/",
        };
        let url = Uri::builder().scheme(self.scheme.clone()).authority(self.host.clone());
        url.path_and_query(format!("{prefix}{path}")).build().ok()
    }
}

/// Ollama's variable may lack the scheme, and then also the host or the port.
fn ollama_url(address: &str) -> String {
    let address = address.trim().trim_matches(['"', '\'']);
    if address.contains("://") {
        return address.into();
    }
    let (host_and_port, path) = address.split_at(address.find('/').unwrap_or(address.len()));
    let (host, port) = match host_and_port.rsplit_once(':') {
        Some((host, port)) if !host.contains(':') || host.ends_with(']') => (host, port),
        _ => (host_and_port, "11434"),
    };
    match host.trim_matches(['[', ']']) {
        "ollama.com" => format!("https://{address}"),
        "" | "0.0.0.0" => format!("http://127.0.0.1:{port}{path}"),
        "::" => format!("http://[::1]:{port}{path}"),
        host if host.contains(':') => format!("http://[{host}]:{port}{path}"),
        host => format!("http://{host}:{port}{path}"),
    }
}

#[derive(Default)]
pub(super) struct Routes {
    pub(super) all: Vec<Route>,
    /// Whether the child's OTLP can be pointed at the receiver, since the run knows where else it would have gone.
    pub(super) takes_otlp: bool,
    /// Each variable that the user may expect to be routed and that is not, with the reason.
    pub(super) left_alone: Vec<(String, &'static str)>,
}

impl Routes {
    pub(super) fn find(given: &[Upstream], command: &[OsString]) -> Result<Self, Error> {
        let variable = |name: &str| env::var(name).ok();
        Self::of(&Sources { given, variable: &variable, own: &OwnSettings::read(command) })
    }

    fn of(sources: &Sources<'_>) -> Result<Self, Error> {
        let takes_otlp =
            (sources.variable)(OTLP_ENDPOINT).is_some() || !sources.own.named.contains(OTLP_ENDPOINT);
        let mut routes = Self { takes_otlp, ..Self::default() };
        let mut names: BTreeSet<&str> = KNOWN.iter().map(|(name, _)| *name).collect();
        names.extend(sources.own.addresses.iter().map(|(name, _)| name.as_str()));
        names.extend(sources.given.iter().map(|upstream| upstream.variable.as_str()));
        for name in names {
            match sources.option(name) {
                Some("") => {}
                Some(url) => routes.all.push(Route::new(name, url).ok_or_else(|| {
                    Error::new(format!(
                        "--upstream {name} needs an address that begins with http:// or https://"
                    ))
                })?),
                None => match sources.route(name) {
                    Ok(route) => routes.all.extend(route),
                    Err(reason) => routes.left_alone.push((name.into(), reason)),
                },
            }
        }
        Ok(routes)
    }
}

/// What says where a variable's requests go. Each outranks the next.
struct Sources<'a> {
    given: &'a [Upstream],
    variable: &'a dyn Fn(&str) -> Option<String>,
    own: &'a OwnSettings,
}

impl Sources<'_> {
    fn option(&self, name: &str) -> Option<&str> {
        Some(&self.given.iter().rfind(|upstream| upstream.variable == name)?.url)
    }

    /// What the user has said for this run.
    fn value(&self, name: &str) -> Option<String> {
        let values = [self.option(name).map(String::from), (self.variable)(name)];
        values.into_iter().flatten().find(|value| !value.trim().is_empty())
    }

    /// The error is why the variable is left alone.
    fn route(&self, name: &str) -> Result<Option<Route>, &'static str> {
        let Some(address) = self.address(name)? else { return Ok(None) };
        Route::new(name, &address).map(Some).ok_or("it is no http or https address")
    }

    fn address(&self, name: &str) -> Result<Option<String>, &'static str> {
        const IN_A_FILE: &str = "the program may take it from a .env or config file";
        if let Some(address) = self.value(name) {
            return Ok(Some(address));
        }
        if let Some((_, address)) = self.own.addresses.iter().find(|(variable, _)| variable == name) {
            return Ok(Some(address.clone()));
        }
        if self.own.named.contains(name) {
            return Err(IN_A_FILE);
        }
        // Some clients read both of OpenAI's, and Azure's, so one that is not set must not outrank the others.
        if let Some(place) = OPENAI.iter().position(|known| *known == name) {
            let twin = OPENAI[1 - place];
            if let Some(address) = self.value(twin) {
                return Ok(Some(address));
            }
            if self.own.named.contains(twin) {
                return Err(IN_A_FILE);
            }
            if self.value(AZURE).is_some() || self.own.named.contains(AZURE) {
                return Err("it would outrank Azure's");
            }
        }
        Ok(KNOWN.iter().find(|(known, _)| *known == name).and_then(|(_, default)| default.map(String::from)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn upstream_of(name: &str, given: &[&str], variables: &[(&str, &str)], dotenv: &str) -> Option<String> {
        let given: Vec<_> = given.iter().map(|text| Upstream::parse(text).unwrap()).collect();
        let variable =
            |name: &str| variables.iter().find(|(known, _)| *known == name).map(|(_, value)| (*value).into());
        let mut own = OwnSettings::default();
        own.add_names(dotenv);
        let routes = Routes::of(&Sources { given: &given, variable: &variable, own: &own }).unwrap();
        let route = routes.all.iter().find(|route| route.variable == name)?;
        Some(format!("{}://{}{}", route.scheme, route.host, route.path))
    }

    #[test]
    fn a_route_never_outranks_an_address_that_the_program_has() {
        let [url, base] = OPENAI;
        let local = [(url, "http://ada:pw@localhost:8080/v1")];
        assert_eq!(upstream_of(url, &[], &[], "# OPENAI_BASE_URL=x").unwrap(), "https://api.openai.com/v1");
        assert_eq!(upstream_of(base, &[], &local, "").unwrap(), "http://localhost:8080/v1");
        assert_eq!(upstream_of(base, &["OPENAI_BASE_URL=http://a"], &local, "").unwrap(), "http://a");
        assert_eq!(upstream_of(url, &["OPENAI_BASE_URL="], &local, ""), None);
        for dotenv in [
            "OPENAI_API_BASE=x",
            "\u{feff}OPENAI_BASE_URL=x",
            "A=1\r\n export OPENAI_BASE_URL = x",
            "AZURE_OPENAI_ENDPOINT=x",
            "openai_base_url = 'x'",
            "model: a\nOPENAI_BASE_URL: x",
        ] {
            assert_eq!(upstream_of(url, &[], &[], dotenv), None, "{dotenv}");
        }
        assert_eq!(upstream_of(base, &[], &local, "OPENAI_API_BASE=x"), None);
        assert_eq!(upstream_of(url, &[], &[(AZURE, "https://a.test")], ""), None);
        assert_eq!(upstream_of(url, &[], &[(url, "unix:///run/llm.sock")], ""), None);
    }

    #[test]
    fn ollamas_variable_is_read_as_ollama_reads_it() {
        for (value, url) in [
            ("0.0.0.0", "http://127.0.0.1:11434"),
            (":9", "http://127.0.0.1:9"),
            ("gpu:9/x", "http://gpu:9/x"),
            ("fd00::1", "http://[fd00::1]:11434"),
            ("[::]:9", "http://[::1]:9"),
            ("'https://gpu'", "https://gpu"),
        ] {
            assert_eq!(upstream_of(OLLAMA_HOST, &[], &[(OLLAMA_HOST, value)], "").unwrap(), url);
        }
    }

    #[test]
    fn no_path_changes_the_host() {
        let route = Route::new("A", "https://a.test/v1").unwrap();
        let pieces = ["/", "//", "@", "b.test", ":", "..", "?", "#", "\\", "%2f", "http://", "."];
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let path: String = (0..random.usize(..6)).map(|_| random.choice(pieces).unwrap()).collect();
            let Some(url) = route.url(&path) else { continue };
            assert!(url.to_string().starts_with("https://a.test/"), "{path}");
        }
    }
}
