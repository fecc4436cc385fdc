//! Why an export failed: a kind for programs, and words for the operator.

use std::error::Error;
use std::io::{self, ErrorKind};

use spanbus::DiagnosticKind;

const MAX_SOURCES: usize = 8;

/// Why an export failed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cause {
    /// What the warning is about.
    pub kind: DiagnosticKind,
    /// What the warning says.
    pub text: String,
}

impl Cause {
    /// A cause of this kind.
    pub fn new(kind: DiagnosticKind, text: impl Into<String>) -> Self {
        Self { kind, text: text.into() }
    }

    /// A cause of no known kind.
    pub fn other(text: impl Into<String>) -> Self {
        Self::new(DiagnosticKind::Other, text)
    }

    /// An error with its sources, which usually hold the part worth reading.
    pub fn of_error(error: &(dyn Error + 'static)) -> Self {
        let mut text = error.to_string();
        for source in std::iter::successors(error.source(), |source| (*source).source()).take(MAX_SOURCES) {
            let source = source.to_string();
            if !text.ends_with(&source) {
                text = format!("{text}: {source}");
            }
        }
        Self::new(error.downcast_ref().and_then(kind_of_io).unwrap_or(DiagnosticKind::Other), text)
    }
}

pub(crate) fn kind_of_io(error: &io::Error) -> Option<DiagnosticKind> {
    const WINDOWS_HOST_NOT_FOUND: i32 = 11001;
    match error.kind() {
        ErrorKind::StorageFull | ErrorKind::QuotaExceeded => Some(DiagnosticKind::DiskFull),
        ErrorKind::ConnectionRefused => Some(DiagnosticKind::ConnectionRefused),
        ErrorKind::HostUnreachable | ErrorKind::NetworkUnreachable => Some(DiagnosticKind::Unreachable),
        ErrorKind::TimedOut => Some(DiagnosticKind::Timeout),
        // The standard library gives a failed lookup no kind of its own.
        _ if error.raw_os_error() == Some(WINDOWS_HOST_NOT_FOUND)
            || error.to_string().contains("lookup address") =>
        {
            Some(DiagnosticKind::UnknownHost)
        }
        _ => None,
    }
}
