//! What it means that no answer came.

use crate::ExportError;
use crate::delivery::{Fault, Verdict};

/// Only a fault in our own set-up is not worth another try.
pub(in crate::http) fn verdict(error: &ExportError, cause: String) -> Verdict {
    let is_set_up = matches!(
        error.downcast_ref(),
        Some(ureq::Error::Http(_) | ureq::Error::BadUri(_) | ureq::Error::Tls(_))
    );
    if is_set_up {
        Verdict::Refused(cause)
    } else if is_refused_certificate(&**error) {
        Verdict::Down(Fault::Access, cause)
    } else {
        Verdict::Retry { pause: None, cause }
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
