//! What to change, for each way in which a backend can fail.
//!
//! A sink's warning names the cause in the words of the system, of TLS or of the receiver. [`RULES`]
//! knows those words, and the first rule that matches gives the advice.

struct Rule {
    /// In lower case. Any one of them is enough.
    signs: &'static [&'static str],
    /// The type of backend that it is for, if not for all.
    only_for: Option<&'static str>,
    advice: &'static str,
}

const UNAUTHORIZED: &[&str] =
    &["answered 401", "answered 403", "answered unauthenticated", "answered permissiondenied"];
const NOT_FOUND: &[&str] = &["answered 404", "answered 405", "answered unimplemented"];

pub(crate) const NO_ANSWER: &str = "The receiver did not answer in time. Check the host and port, and that no \
    firewall or proxy holds the connection. If it is only slow, give a longer --timeout.";

/// What the receiver answered comes first, since its own message may have any other rule's words.
const RULES: &[Rule] = &[
    Rule {
        signs: &["with a web page"],
        only_for: None,
        advice: "That address is a web site or a login page. Use the address at which the backend takes \
            traces, and not that of its dashboard.",
    },
    Rule {
        signs: UNAUTHORIZED,
        only_for: Some("sentry"),
        advice: "Sentry does not accept the key. Copy `dsn` (SENTRY_DSN) again from the project's client keys.",
    },
    Rule {
        signs: UNAUTHORIZED,
        only_for: Some("langfuse"),
        advice: "Langfuse does not accept the keys. Check `public_key` and `secret_key`, and that `endpoint` is \
            the project's region.",
    },
    Rule {
        signs: UNAUTHORIZED,
        only_for: None,
        advice: "The receiver wants credentials, or does not accept these. Set its key in the backend's \
            `headers`, as in `authorization=Bearer KEY`; for otlp, OTEL_EXPORTER_OTLP_HEADERS does that too.",
    },
    Rule {
        signs: NOT_FOUND,
        only_for: Some("sentry"),
        advice: "Sentry has no such project at that host. Check the host and the final number of `dsn`.",
    },
    Rule {
        signs: NOT_FOUND,
        only_for: Some("mlflow"),
        advice: "Check that `experiment_id` names an experiment that exists, and that `endpoint` is the \
            server's base URL, without /v1/traces.",
    },
    Rule {
        signs: NOT_FOUND,
        only_for: None,
        advice: "The server takes no traces at that path. `endpoint` is a base URL, to which the path is \
            added; only OTEL_EXPORTER_OTLP_TRACES_ENDPOINT is used as it stands.",
    },
    Rule {
        signs: &["answered 407"],
        only_for: None,
        advice: "The proxy wants credentials. Put them in HTTPS_PROXY or HTTP_PROXY, or list the host in NO_PROXY.",
    },
    Rule {
        signs: &["answered 30"],
        only_for: None,
        advice: "The server redirects, and a redirect is not followed. Use the address that it leads to, which \
            is often the same with https://.",
    },
    Rule {
        signs: &["answered 413"],
        only_for: None,
        advice: "The request is too large for the receiver or a proxy before it. Raise that limit, or set \
            `compression: gzip`.",
    },
    Rule {
        signs: &["answered 429", "answered resourceexhausted", "rate limit", "rate-limit"],
        only_for: None,
        advice: "The backend is limiting this project. Check its quota, or send less with `sampling.ratio`.",
    },
    Rule {
        signs: &["answered 400", "answered 415", "answered 422"],
        only_for: None,
        advice: "The receiver cannot use the request. Read its message above, and check `protocol` and \
            `compression` against what it takes.",
    },
    Rule {
        signs: &["answered 5", "answered unavailable", "answered internal"],
        only_for: None,
        advice: "The receiver, or a proxy before it, is failing. Look at its log. To keep events through an \
            outage, set `spool.dir`.",
    },
    Rule {
        signs: &["rejected part"],
        only_for: None,
        advice: "The address and the credentials are right, but the receiver's own rules reject the span. \
            Read its message above.",
    },
    Rule {
        signs: &["connection refused", "actively refused"],
        only_for: None,
        advice: "Nothing listens at that address. Start the receiver, or correct the host and port. A collector \
            takes OTLP over HTTP on port 4318, and over gRPC on 4317.",
    },
    Rule {
        signs: &["lookup address", "host not found", "no such host", "dns error"],
        only_for: None,
        advice: "The host's name is not known here. Check its spelling; a container's name is known only \
            inside its network.",
    },
    Rule {
        signs: &["invalid peer certificate"],
        only_for: None,
        advice: "The server's certificate is not trusted for that name. Use the name that it was issued for, \
            and give a private authority's PEM file in `certificate` or SSL_CERT_FILE.",
    },
    Rule {
        signs: &["certificate", "unknownca"],
        only_for: None,
        advice: "The server wants a client certificate that it trusts. Set `client_certificate` and `client_key`.",
    },
    Rule {
        signs: &["corrupt message"],
        only_for: None,
        advice: "That port does not speak TLS. Use http:// in the place of https://, or the port that does.",
    },
    Rule { signs: &["timeout", "timed out", "no answer"], only_for: None, advice: NO_ANSWER },
    Rule {
        signs: &["unreachable", "no route"],
        only_for: None,
        advice: "This machine has no route to that host. Check the network, or set HTTPS_PROXY.",
    },
    Rule {
        signs: &["protocol", "http2", "frame", "disconnected", "reset", "end of file", "broken pipe"],
        only_for: None,
        advice: "The port speaks something else. Check http:// against https://, and `protocol`: a collector \
            takes http/protobuf on port 4318, and grpc on 4317.",
    },
    Rule {
        signs: &["no space left"],
        only_for: None,
        advice: "The disk is full. Make room, or set `rotate.max_bytes` to bound the log.",
    },
];

/// The advice for a warning from a backend of type `kind`, if its cause is a known one.
pub(crate) fn for_warning(kind: &str, warning: &str) -> Option<&'static str> {
    let warning = warning.to_lowercase();
    let applies = |rule: &&Rule| {
        rule.only_for.is_none_or(|only| only == kind) && rule.signs.iter().any(|sign| warning.contains(sign))
    };
    RULES.iter().find(applies).map(|rule| rule.advice)
}
