//! What it means that no answer came.

use std::error::Error;
use std::io;

use rustls::AlertDescription::{
    BadCertificate, CertificateExpired, CertificateRequired, CertificateUnknown, UnknownCA,
};
use spanbus::DiagnosticKind;

use crate::cause::{Cause, kind_of_io};
use crate::delivery::{Fault, Verdict};

/// The verdict when no answer came from `place`. Only a fault in our own set-up is not worth another try.
pub fn unanswered(place: &str, error: &(dyn Error + 'static)) -> Verdict {
    let text = format!("{place}: {}", Cause::of_error(error).text);
    if let Some(ureq::Error::Http(_) | ureq::Error::BadUri(_) | ureq::Error::Tls(_)) = error.downcast_ref() {
        return Verdict::Refused(Cause::other(text));
    }
    let known = std::iter::successors(Some(error), |error| inner(*error)).find_map(kind_of);
    let cause = Cause::new(known.unwrap_or(DiagnosticKind::BrokenConnection), text);
    match cause.kind {
        DiagnosticKind::ServerCertificate | DiagnosticKind::ClientCertificate => {
            Verdict::Down(Fault::Access, cause)
        }
        _ => Verdict::Retry { pause: None, cause: Some(cause) },
    }
}

/// Like `source`, which in these two types skips the error that they wrap.
fn inner<'a>(error: &'a (dyn Error + 'static)) -> Option<&'a (dyn Error + 'static)> {
    if let Some(wrapper) = error.downcast_ref::<io::Error>() {
        return wrapper.get_ref().map(|inner| inner as _);
    }
    match error.downcast_ref() {
        Some(ureq::Error::Io(inner)) => Some(inner),
        Some(ureq::Error::Rustls(inner)) => Some(inner),
        _ => error.source(),
    }
}

fn kind_of(error: &(dyn Error + 'static)) -> Option<DiagnosticKind> {
    if let Some(error) = error.downcast_ref() {
        return kind_of_io(error);
    }
    if let Some(error) = error.downcast_ref() {
        return kind_of_tls(error);
    }
    match error.downcast_ref()? {
        ureq::Error::Timeout(_) => Some(DiagnosticKind::Timeout),
        ureq::Error::HostNotFound => Some(DiagnosticKind::UnknownHost),
        _ => None,
    }
}

fn kind_of_tls(error: &rustls::Error) -> Option<DiagnosticKind> {
    match error {
        rustls::Error::InvalidCertificate(_) => Some(DiagnosticKind::ServerCertificate),
        rustls::Error::AlertReceived(
            BadCertificate | CertificateExpired | CertificateRequired | CertificateUnknown | UnknownCA,
        ) => Some(DiagnosticKind::ClientCertificate),
        rustls::Error::InvalidMessage(_) => Some(DiagnosticKind::NotTls),
        _ => None,
    }
}
