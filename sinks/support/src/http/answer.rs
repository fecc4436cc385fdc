//! Reading what any HTTP destination answers, or why it did not.

use std::time::{Duration, SystemTime};

use super::Reply;
use crate::ExportError;
use crate::delivery::Verdict;
use crate::warnings::describe;

const MAX_QUOTED_LETTERS: usize = 200;

/// The verdict when no answer came. Only a fault in our own set-up is not worth another try.
pub fn unanswered(place: &str, error: &ExportError) -> Verdict {
    let cause = format!("{place}: {}", describe(error));
    let is_set_up = matches!(
        error.downcast_ref(),
        Some(ureq::Error::Http(_) | ureq::Error::BadUri(_) | ureq::Error::Tls(_))
    );
    if is_set_up {
        Verdict::Refused(cause)
    } else if is_refused_certificate(&**error) {
        Verdict::Barred(cause)
    } else {
        Verdict::Retry { pause: None, cause }
    }
}

/// The verdict for a status that neither accepts a request nor asks for another try.
pub fn refusal(status: u16, cause: String) -> Verdict {
    match status {
        300..=399 | 401 | 403 | 407 | 511 => Verdict::Barred(cause),
        _ => Verdict::Refused(cause),
    }
}

/// Whether TLS failed because one side does not accept the other's certificate.
pub fn is_refused_certificate(error: &(dyn std::error::Error + 'static)) -> bool {
    use rustls::AlertDescription::{
        BadCertificate, CertificateExpired, CertificateRequired, CertificateUnknown, UnknownCA,
    };

    let inner: Option<&(dyn std::error::Error + 'static)> = match error.downcast_ref() {
        Some(ureq::Error::Io(inner)) => Some(inner),
        Some(ureq::Error::Rustls(inner)) => Some(inner),
        // An I/O error's `source` skips the error that it wraps.
        _ => match error.downcast_ref::<std::io::Error>() {
            Some(wrapper) => wrapper.get_ref().map(|inner| inner as _),
            None => error.source(),
        },
    };
    match error.downcast_ref() {
        Some(rustls::Error::InvalidCertificate(_)) => true,
        Some(rustls::Error::AlertReceived(alert)) => {
            [BadCertificate, CertificateExpired, CertificateRequired, CertificateUnknown, UnknownCA]
                .contains(alert)
        }
        _ => inner.is_some_and(is_refused_certificate),
    }
}

/// The pause that `Retry-After` asks for, in seconds or as a date.
pub fn retry_after(reply: &Reply) -> Option<Duration> {
    let value = reply.header("retry-after")?.trim();
    if let Ok(date) = httpdate::parse_http_date(value) {
        return date.duration_since(SystemTime::now()).ok();
    }
    let seconds = value.parse::<f64>().ok().filter(|seconds| *seconds >= 0.0)?;
    Some(Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX))
}

/// Whether the body is a web page, as a login screen or a dashboard answers to any address.
pub fn is_web_page(reply: &Reply) -> bool {
    let body = reply.body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&reply.body).trim_ascii();
    let says_html =
        reply.header("content-type").is_some_and(|kind| kind.to_ascii_lowercase().contains("html"));
    // Some servers call an empty body, `{}` or `OK` HTML too, so a page must also have markup.
    let has_markup = body.starts_with(b"<") || (says_html && body.contains(&b'<'));
    // A protobuf answer begins with a line feed, which is trimmed, and then its length, which can be `<`.
    has_markup && (says_html || body.ends_with(b">") || body.get(1) == Some(&b'!'))
}

/// `what`, and then the start of the destination's own message on one line, if there is one.
pub fn with_message(what: impl std::fmt::Display, message: &[u8]) -> String {
    let head = String::from_utf8_lossy(&message[..message.len().min(16 << 10)]);
    let scrubbed = spanbus::scrub_credentials(&head);
    let words: Vec<_> =
        scrubbed.split(|letter: char| letter.is_whitespace() || letter.is_control()).collect();
    let line = words.into_iter().filter(|word| !word.is_empty()).collect::<Vec<_>>().join(" ");
    match line.char_indices().nth(MAX_QUOTED_LETTERS) {
        Some((end, _)) => format!("{what}: {}…", &line[..end]),
        None if line.is_empty() => what.to_string(),
        None => format!("{what}: {line}"),
    }
}
