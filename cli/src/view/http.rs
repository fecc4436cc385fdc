//! As much of HTTP/1.1 as the viewer needs: one request without a body on each connection.

use std::io::{self, Read, Write};

use percent_encoding::percent_decode_str;

/// Cookies are shared by all ports of a host, so other local servers can make a head long.
const MAX_HEAD_BYTES: usize = 64 * 1024;
const MAX_HEADERS: usize = 64;

pub(super) struct Request {
    pub(super) method: String,
    pub(super) path: String,
    query: String,
    /// `None` unless there is exactly one `Host` header.
    pub(super) host: Option<String>,
}

impl Request {
    /// `None` if what arrives is not a request, is too long, or stops early.
    pub(super) fn read(mut input: impl Read) -> Option<Self> {
        let mut head = vec![0; MAX_HEAD_BYTES];
        let mut length = 0;
        loop {
            // A full buffer reads nothing, as a closed connection does.
            length += input.read(&mut head[length..]).ok().filter(|count| *count > 0)?;
            let mut headers = [httparse::EMPTY_HEADER; MAX_HEADERS];
            let mut parsed = httparse::Request::new(&mut headers);
            if parsed.parse(&head[..length]).ok()?.is_complete() {
                return Self::from_parsed(&parsed);
            }
        }
    }

    fn from_parsed(parsed: &httparse::Request<'_, '_>) -> Option<Self> {
        let target = parsed.path?;
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        let hosts: Vec<_> =
            parsed.headers.iter().filter(|header| header.name.eq_ignore_ascii_case("host")).collect();
        let host = match hosts[..] {
            [only] => Some(String::from_utf8_lossy(only.value).into_owned()),
            _ => None,
        };
        Some(Self { method: parsed.method?.to_owned(), path: path.to_owned(), query: query.to_owned(), host })
    }

    /// The decoded value of a query parameter, which is empty if there is none.
    pub(super) fn parameter(&self, name: &str) -> String {
        let mut pairs = self.query.split('&').filter_map(|pair| pair.split_once('='));
        let value = pairs.find(|(key, _)| *key == name).map_or("", |(_, value)| value);
        percent_decode_str(&value.replace('+', " ")).decode_utf8_lossy().into_owned()
    }
}

pub(super) struct Response {
    status: &'static str,
    content_type: &'static str,
    location: Option<String>,
    body: String,
}

impl Response {
    pub(super) fn ok(content_type: &'static str, body: String) -> Self {
        Self { status: "200 OK", content_type, location: None, body }
    }

    pub(super) fn redirect(location: String) -> Self {
        Self {
            status: "303 See Other",
            content_type: "text/plain",
            location: Some(location),
            body: String::new(),
        }
    }

    pub(super) fn refusal(status: &'static str, reason: &str) -> Self {
        Self { status, content_type: "text/plain", location: None, body: format!("{reason}\n") }
    }

    /// The page states the rest of its security policy itself. `frame-ancestors` works only as a header.
    pub(super) fn write(&self, mut output: impl Write) -> io::Result<()> {
        let Self { status, content_type, location, body } = self;
        let location =
            location.as_ref().map(|location| format!("Location: {location}\r\n")).unwrap_or_default();
        let head = format!(
            "HTTP/1.1 {status}\r\n\
             {location}\
             Content-Type: {content_type}; charset=utf-8\r\n\
             Content-Length: {length}\r\n\
             Connection: close\r\n\
             Cache-Control: no-store\r\n\
             Content-Security-Policy: frame-ancestors 'none'\r\n\
             Cross-Origin-Resource-Policy: same-origin\r\n\
             Referrer-Policy: no-referrer\r\n\
             X-Content-Type-Options: nosniff\r\n\r\n",
            length = body.len(),
        );
        output.write_all(head.as_bytes())?;
        output.write_all(body.as_bytes())
    }
}
