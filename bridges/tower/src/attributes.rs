//! The attributes of OpenTelemetry's HTTP conventions.

use http::{Request, Version};
use spanbus::{Payload, payload};

const METHODS: [&str; 9] = ["GET", "POST", "PUT", "DELETE", "PATCH", "HEAD", "OPTIONS", "CONNECT", "TRACE"];
const VERSIONS: [(Version, &str); 4] =
    [(Version::HTTP_10, "1.0"), (Version::HTTP_11, "1.1"), (Version::HTTP_2, "2"), (Version::HTTP_3, "3")];

/// A caller may make up any method, so only the standard ones are names.
fn method<B>(request: &Request<B>) -> Option<&'static str> {
    METHODS.into_iter().find(|known| *known == request.method())
}

pub(crate) fn span_name<B>(request: &Request<B>, route: Option<&str>) -> String {
    [method(request).unwrap_or("HTTP")].into_iter().chain(route).collect::<Vec<_>>().join(" ")
}

fn shared<B>(request: &Request<B>) -> Payload {
    let uri = request.uri();
    let default_port = uri.scheme_str().map(|scheme| if scheme == "https" { 443 } else { 80 });
    payload! {
        "http.request.method" => method(request).unwrap_or("_OTHER"),
        "network.protocol.version" => VERSIONS.iter().find(|(version, _)| *version == request.version()).map(|(_, name)| name),
        "server.address" => uri.host(),
        "server.port" => uri.port_u16().or(default_port),
    }
}

pub(crate) fn of_server<B>(request: &Request<B>, route: Option<&str>) -> Payload {
    let mut fields = shared(request);
    fields.merge(payload! { "url.scheme" => request.uri().scheme_str().unwrap_or("http"), "url.path" => request.uri().path(), "http.route" => route });
    fields
}

pub(crate) fn of_client<B>(request: &Request<B>) -> Payload {
    let (mut fields, uri) = (shared(request), request.uri());
    let host = uri.authority().and_then(|authority| authority.as_str().rsplit('@').next());
    let origin = uri.scheme_str().zip(host).map(|(scheme, host)| format!("{scheme}://{host}"));
    fields.merge(payload! { "url.full" => origin.unwrap_or_default() + uri.path() });
    fields
}

pub(crate) fn of_response(status: http::StatusCode) -> Payload {
    payload! { "http.response.status_code" => status.as_u16() }
}
