//! Settings without their secrets, so that a report can be pasted into a ticket.
//!
//! The doctor is run on settings that are wrong, so nothing here counts on a value being well formed.
//! What cannot be taken apart is masked whole.

use std::cmp::Reverse;

use percent_encoding::percent_decode_str;
use spanbus::internal::privacy::is_credential_key;
use spanbus::scrub_credentials;
use spanbus_sdk::internal::BackendSettings;

const MASK: &str = "[masked]";
/// Their names say "key", but they hold a path and a list of names.
const NOT_SECRET: [&str; 2] = ["client_key", "exempt_keys"];
const URL_ENDINGS: [&str; 4] = ["endpoint", "proxy", "_host", "_url"];
/// A shorter value, such as a header's `1`, would be found in any message.
const MIN_SECRET_BYTES: usize = 6;

/// The backends' secrets, to take out of a message in which a receiver may have repeated one.
#[derive(Default)]
pub(super) struct Secrets {
    /// The longest first, since one may hold another.
    values: Vec<String>,
}

impl Secrets {
    pub(super) fn of(backends: &[BackendSettings]) -> Self {
        let mut values = Vec::new();
        for keyed in backends.iter().flat_map(|backend| &backend.settings) {
            let given = keyed.setting.value();
            let shown = value(&keyed.key, given);
            // The secrets are the words that masking takes away.
            for word in words(&percent_decode_str(given).decode_utf8_lossy()) {
                if shown != given && word.len() >= MIN_SECRET_BYTES && !shown.contains(word) {
                    values.push(word.to_owned());
                }
            }
        }
        values.sort_by_key(|value| Reverse(value.len()));
        Self { values }
    }

    pub(super) fn hide_in(&self, message: &str) -> String {
        let mut message = message.to_owned();
        for secret in &self.values {
            message = message.replace(secret, MASK);
        }
        message
    }
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split([' ', ',', '=', ':', '/', '@', '?', '&'])
}

/// The key of a single header has the header's name, where a slip in the YAML can put its value.
pub(crate) fn key(key: &str) -> String {
    match key.strip_prefix("headers.") {
        Some(name) if !is_header_name(name) => format!("headers.{MASK}"),
        _ => key.to_owned(),
    }
}

/// `key` is one of the config file's, or a variable's name.
pub(crate) fn value(key: &str, value: &str) -> String {
    let key = key.to_ascii_lowercase();
    if key.starts_with("headers.") {
        MASK.into()
    } else if key.ends_with("headers") {
        value.split(',').map(header).collect::<Vec<_>>().join(",")
    } else if key.ends_with("dsn") {
        if value.contains('@') { url(value) } else { MASK.into() }
    } else if URL_ENDINGS.iter().any(|ending| key.ends_with(ending)) {
        url(value)
    } else if is_secret(&key) {
        MASK.into()
    } else if key == "otel_resource_attributes" {
        value.split(',').map(attribute).collect::<Vec<_>>().join(",")
    } else {
        scrub_credentials(value)
    }
}

fn is_secret(key: &str) -> bool {
    (key.ends_with("_key") || is_credential_key(key)) && !NOT_SECRET.iter().any(|name| key.ends_with(name))
}

fn is_header_name(name: &str) -> bool {
    name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
}

/// A bare token that ends in `=` looks like a name with no value.
fn header(pair: &str) -> String {
    match pair.trim().split_once('=') {
        Some((name, value)) if is_header_name(name) && !value.trim_matches('=').is_empty() => {
            format!("{name}={MASK}")
        }
        _ => MASK.into(),
    }
}

fn attribute(pair: &str) -> String {
    match pair.split_once('=') {
        Some((name, _)) if is_secret(&name.trim().to_ascii_lowercase()) => format!("{name}={MASK}"),
        _ => scrub_credentials(pair),
    }
}

/// Keeps the scheme, the host and the path.
fn url(url: &str) -> String {
    let (scheme, rest) = match url.split_once("://") {
        Some((scheme, rest)) if scheme.bytes().all(|byte| byte.is_ascii_alphanumeric()) => {
            (format!("{scheme}://"), rest)
        }
        _ => (String::new(), url),
    };
    let query_start = rest.find(['?', '#']).unwrap_or(rest.len());
    let (before_query, query) = rest.split_at(query_start);
    // The `?` may be in a password, or the `@` in a query. Either way, no part is sure to be safe.
    if query.contains('@') {
        return format!("{scheme}{MASK}");
    }
    let query = if query.is_empty() { String::new() } else { format!("?{MASK}") };
    match before_query.rsplit_once('@') {
        Some((_, place)) => format!("{scheme}{MASK}@{}{query}", scrub_credentials(place)),
        None => format!("{scheme}{}{query}", scrub_credentials(before_query)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn secrets_go_and_what_helps_to_find_a_mistake_stays() {
        for (key, given, shown) in [
            ("endpoint", "https://u:hush@host:4318/otel?k=hush", "https://[masked]@host:4318/otel?[masked]"),
            ("endpoint", "u:hu/sh@host", "[masked]@host"),
            ("endpoint", "https://u:hu?sh@host", "https://[masked]"),
            ("https_proxy", "http://u:hush@proxy:3128", "http://[masked]@proxy:3128"),
            ("dsn", "https://hush@sentry.example/42", "https://[masked]@sentry.example/42"),
            ("dsn", "hush", "[masked]"),
            ("headers", "x-team=hush, b=hush==", "x-team=[masked],b=[masked]"),
            ("traces_headers", "Authorization: Basic hush=,hush==,hush", "[masked],[masked],[masked]"),
            ("headers.x-team", "hush", "[masked]"),
            ("LANGFUSE_HOST", "https://u:hush@host", "https://[masked]@host"),
            ("secret_key", "hush", "[masked]"),
            ("evaluations.judge.api_key", "hush", "[masked]"),
            ("OTEL_RESOURCE_ATTRIBUTES", "team=a,deploy.token=hush", "team=a,deploy.token=[masked]"),
            ("client_key", "/etc/client.pem", "/etc/client.pem"),
            ("privacy.exempt_keys", "sort_key", "sort_key"),
        ] {
            assert_eq!(value(key, given), shown, "{key}");
        }
    }
}
