//! What to change, for each way in which a backend can fail.

use spanbus::DiagnosticKind as Kind;

pub(crate) const NO_ANSWER: &str = "The receiver did not answer in time. Check the host and port, and that no \
    firewall or proxy holds the connection. If it is only slow, give a longer --timeout.";

/// The advice for a warning of this kind from a backend of this type, if there is any.
pub(crate) fn for_warning(kind: Kind, backend_type: &str) -> Option<&'static str> {
    Some(match (kind, backend_type) {
        (Kind::WebPage, _) => {
            "That address is a web site or a login page. Use the address at which the backend takes \
            traces, and not that of its dashboard."
        }
        (Kind::Unauthorized, "sentry") => {
            "Sentry does not accept the key. Copy `dsn` (SENTRY_DSN) again from the project's client keys."
        }
        (Kind::Unauthorized, "langfuse") => {
            "Langfuse does not accept the keys. Check `public_key` and `secret_key`, and that `endpoint` is \
            the project's region."
        }
        (Kind::Unauthorized, _) => {
            "The receiver wants credentials, or does not accept these. Set its key in the backend's \
            `headers`, as in `authorization=Bearer KEY`; for otlp, OTEL_EXPORTER_OTLP_HEADERS does that too."
        }
        (Kind::NotFound, "sentry") => {
            "Sentry has no such project at that host. Check the host and the final number of `dsn`."
        }
        (Kind::NotFound, "mlflow") => {
            "Check that `experiment_id` names an experiment that exists, and that `endpoint` is the \
            server's base URL, without /v1/traces."
        }
        (Kind::NotFound, _) => {
            "The server takes no traces at that path. `endpoint` is a base URL, to which the path is \
            added; only OTEL_EXPORTER_OTLP_TRACES_ENDPOINT is used as it stands."
        }
        (Kind::ProxyCredentials, _) => {
            "The proxy wants credentials. Put them in HTTPS_PROXY or HTTP_PROXY, or list the host in NO_PROXY."
        }
        (Kind::Redirect, _) => {
            "The server redirects, and a redirect is not followed. Use the address that it leads to, which \
            is often the same with https://."
        }
        (Kind::TooLarge, _) => {
            "The request is too large for the receiver or a proxy before it. Raise that limit, or set \
            `compression: gzip`."
        }
        (Kind::RateLimit, _) => {
            "The backend is limiting this project. Check its quota, or send less with `sampling.ratio`."
        }
        (Kind::BadRequest, _) => {
            "The receiver cannot use the request. Read its message above, and check `protocol` and \
            `compression` against what it takes."
        }
        (Kind::ServerError, _) => {
            "The receiver, or a proxy before it, is failing. Look at its log. To keep events through an \
            outage, set `spool.dir`."
        }
        (Kind::PartlyRejected, _) => {
            "The address and the credentials are right, but the receiver's own rules reject the span. \
            Read its message above."
        }
        (Kind::ConnectionRefused, _) => {
            "Nothing listens at that address. Start the receiver, or correct the host and port. A collector \
            takes OTLP over HTTP on port 4318, and over gRPC on 4317."
        }
        (Kind::UnknownHost, _) => {
            "The host's name is not known here. Check its spelling; a container's name is known only \
            inside its network."
        }
        (Kind::ServerCertificate, _) => {
            "The server's certificate is not trusted for that name. Use the name that it was issued for, \
            and give a private authority's PEM file in `certificate` or SSL_CERT_FILE."
        }
        (Kind::ClientCertificate, _) => {
            "The server wants a client certificate that it trusts. Set `client_certificate` and `client_key`."
        }
        (Kind::NotTls, _) => {
            "That port does not speak TLS. Use http:// in the place of https://, or the port that does."
        }
        (Kind::Timeout, _) => NO_ANSWER,
        (Kind::Unreachable, _) => {
            "This machine has no route to that host. Check the network, or set HTTPS_PROXY."
        }
        (Kind::BrokenConnection, _) => {
            "The port speaks something else. Check http:// against https://, and `protocol`: a collector \
            takes http/protobuf on port 4318, and grpc on 4317."
        }
        (Kind::DiskFull, _) => "The disk is full. Make room, or set `rotate.max_bytes` to bound the log.",
        _ => return None,
    })
}
