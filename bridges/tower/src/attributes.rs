//! The attributes of OpenTelemetry's HTTP conventions.

use http::uri::Authority;
use http::{Request, Version};
use spanbus::{Payload, payload};

const METHODS: [&str; 9] = ["GET", "POST", "PUT", "DELETE", "PATCH", "HEAD", "OPTIONS", "CONNECT", "TRACE"];
const MASK: &str = "[masked]";
/// The longest name in DNS, and a port.
const MAX_AUTHORITY_BYTES: usize = 260;
const VERSIONS: [(Version, &str); 4] =
    [(Version::HTTP_10, "1.0"), (Version::HTTP_11, "1.1"), (Version::HTTP_2, "2"), (Version::HTTP_3, "3")];

/// A caller may make up any method, so only the standard ones are names.
fn method<B>(request: &Request<B>) -> Option<&'static str> {
    METHODS.into_iter().find(|known| *known == request.method())
}

pub(crate) fn span_name<B>(request: &Request<B>, route: Option<&str>) -> String {
    let method = method(request).unwrap_or("HTTP");
    match route {
        Some(route) => [method, route].join(" "),
        None => method.to_owned(),
    }
}

/// Where a request was sent, as its client saw that.
struct Destination<'a> {
    scheme: Option<&'a str>,
    authority: Option<Authority>,
}

fn shared<B>(request: &Request<B>, to: &Destination<'_>) -> Payload {
    let version = VERSIONS.iter().find(|(version, _)| *version == request.version());
    let usual_port = to.scheme.map(|scheme| if scheme == "https" { 443 } else { 80 });
    payload! {
        "http.request.method" => method(request).unwrap_or("_OTHER"),
        "network.protocol.version" => version.map(|(_, name)| name),
        "server.address" => to.authority.as_ref().map(|authority| authority.host().trim_matches(['[', ']'])),
        "server.port" => to.authority.as_ref().and_then(|authority| authority.port_u16().or(usual_port)),
    }
}

/// The first in the list that a header has, which the proxy nearest the client put there.
fn first_in<'a, B>(request: &'a Request<B>, header: &str) -> Option<&'a str> {
    Some(request.headers().get(header)?.to_str().ok()?.split(',').next()?.trim())
}

/// A parameter of the standard `Forwarded` header.
fn forwarded<'a, B>(request: &'a Request<B>, parameter: &str) -> Option<&'a str> {
    let mut pairs = first_in(request, "forwarded")?.split(';').filter_map(|pair| pair.trim().split_once('='));
    pairs.find(|(name, _)| name.eq_ignore_ascii_case(parameter)).map(|(_, value)| value.trim_matches('"'))
}

pub(crate) fn of_server<B>(request: &Request<B>, route: Option<&str>) -> Payload {
    let uri = request.uri();
    // Anyone can write these headers, so only a well-formed value is taken.
    let known_scheme =
        |named: &str| ["http", "https"].into_iter().find(|known| known.eq_ignore_ascii_case(named));
    let authority = |named: &str| named.parse().ok().filter(|_| named.len() <= MAX_AUTHORITY_BYTES);
    let schemes = [forwarded(request, "proto"), first_in(request, "x-forwarded-proto")];
    let hosts = [
        forwarded(request, "host"),
        first_in(request, "x-forwarded-host"),
        uri.authority().map(Authority::as_str),
        first_in(request, "host"),
    ];
    let to = Destination {
        scheme: schemes.into_iter().flatten().find_map(known_scheme).or(uri.scheme_str()).or(Some("http")),
        authority: hosts.into_iter().flatten().find_map(authority),
    };
    let mut fields = shared(request, &to);
    let masked = route.and_then(|route| without_credentials(uri.path(), route));
    let path = masked.as_deref().unwrap_or(uri.path());
    fields.merge(payload! { "url.scheme" => to.scheme, "url.path" => path, "http.route" => route });
    fields
}

/// `path` with a mask for each parameter that `route` names as a credential, if it names any.
fn without_credentials(path: &str, route: &str) -> Option<String> {
    if !route.split('/').any(has_credential) {
        return None;
    }
    let route_segments: Vec<&str> = route.split('/').filter(|segment| !segment.is_empty()).collect();
    // A nested router is given the path without the start of its route.
    let masked = (0..route_segments.len()).find_map(|start| masked_path(path, &route_segments[start..]));
    // Where the two do not fit, any segment could be the secret.
    Some(masked.unwrap_or_else(|| MASK.to_owned()))
}

/// `None` if `path` does not have the segments of `route`.
fn masked_path(path: &str, route: &[&str]) -> Option<String> {
    let mut route = route.iter();
    let mut segments = path.split('/');
    let mut masked = Vec::new();
    while let Some(segment) = segments.next() {
        if segment.is_empty() {
            masked.push(segment);
            continue;
        }
        let template = route.next()?;
        if parameters(template).next().is_none() && segment != *template {
            return None;
        }
        let is_secret = has_credential(template);
        masked.push(if is_secret { MASK } else { segment });
        // A wildcard stands for all the rest.
        if template.contains('*') {
            masked.extend(segments.by_ref().filter(|_| !is_secret));
        }
    }
    route.next().is_none().then(|| masked.join("/"))
}

/// The names of a segment's parameters, as routers write them: `{id}`, `{id:[0-9]+}`, `{*rest}`, `:id`, `<id>`.
fn parameters(template: &str) -> impl Iterator<Item = &str> {
    let after_marks = template.split(['{', '<', ':', '*']).skip(1);
    after_marks.filter_map(|rest| rest.split(['}', '>', '.', '?']).next())
}

/// The privacy pass is asked, so that the application's own keys and exemptions count.
fn has_credential(template: &str) -> bool {
    parameters(template).any(|name| {
        let mut probe = Payload::new();
        probe.insert(name, "");
        probe.fields().iter().any(|(_, value)| value.as_str() == Some(MASK))
    })
}

pub(crate) fn of_client<B>(request: &Request<B>) -> Payload {
    let uri = request.uri();
    let mut fields =
        shared(request, &Destination { scheme: uri.scheme_str(), authority: uri.authority().cloned() });
    let host = uri.authority().and_then(|authority| authority.as_str().rsplit('@').next());
    let url = match (uri.scheme_str(), host) {
        (Some(scheme), Some(host)) => format!("{scheme}://{host}{}", uri.path()),
        _ => uri.path().to_owned(),
    };
    fields.merge(payload! { "url.full" => url });
    fields
}

pub(crate) fn of_response(status: http::StatusCode) -> Payload {
    payload! { "http.response.status_code" => status.as_u16() }
}
