//! Telemetry's own problems that are worth a message.

use std::fmt::{self, Write as _};

use super::text::Text;

/// A problem with telemetry itself. It goes to the diagnostics hook, never onto the bus.
///
/// It displays on one line, with control characters escaped.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diagnostic {
    source: Text,
    kind: DiagnosticKind,
    message: String,
    /// Where in the message its cause begins.
    cause_start: usize,
    violation: bool,
}

/// What a [`Diagnostic`] is about. Match on this, since the wording of a message may change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DiagnosticKind {
    /// None of the kinds below.
    Other,
    /// A sink's counts at shutdown, when it did not deliver everything.
    Summary,
    /// A disk has no room.
    DiskFull,
    /// A receiver's name is not known.
    UnknownHost,
    /// There is no route to a receiver.
    Unreachable,
    /// Nothing listens at a receiver's address.
    ConnectionRefused,
    /// A connection broke, or what came over it was not in the expected protocol.
    BrokenConnection,
    /// A receiver did not answer in time.
    Timeout,
    /// A receiver's port does not speak TLS.
    NotTls,
    /// A receiver's certificate is not trusted.
    ServerCertificate,
    /// A receiver wants a client certificate that it trusts.
    ClientCertificate,
    /// A proxy wants credentials.
    ProxyCredentials,
    /// A receiver wants credentials, or does not accept these.
    Unauthorized,
    /// A receiver redirects.
    Redirect,
    /// A web page came in the place of a receiver's answer.
    WebPage,
    /// A receiver has nothing at that path.
    NotFound,
    /// A receiver cannot use a request.
    BadRequest,
    /// A request is too large.
    TooLarge,
    /// A receiver rejected some of a request's records.
    PartlyRejected,
    /// A receiver limits the rate.
    RateLimit,
    /// A receiver failed in a way of its own.
    ServerError,
}

impl Diagnostic {
    /// Something that the operator should know of.
    pub fn warning(source: impl Into<Text>, message: impl Into<String>) -> Self {
        let (source, message) = (source.into(), message.into());
        Self { source, kind: DiagnosticKind::Other, message, cause_start: 0, violation: false }
    }

    /// A warning that also fails the test capture it happens in, or else the shutdown report.
    pub fn violation(source: impl Into<Text>, message: impl Into<String>) -> Self {
        Self { violation: true, ..Self::warning(source, message) }
    }

    /// Says what it is about.
    #[must_use]
    pub fn with_kind(self, kind: DiagnosticKind) -> Self {
        Self { kind, ..self }
    }

    /// Adds to the message why that happened.
    #[must_use]
    pub fn with_cause(mut self, cause: &str) -> Self {
        self.message.push_str(": ");
        self.cause_start = self.message.len();
        self.message.push_str(cause);
        self
    }

    /// What it is about.
    pub fn kind(&self) -> DiagnosticKind {
        self.kind
    }

    /// The part of the message that says why it happened, or all of it if no cause was added.
    pub fn cause(&self) -> &str {
        &self.message[self.cause_start..]
    }

    /// Who reports it: `spanbus`, or the name of a sink or layer.
    pub fn source(&self) -> &str {
        &self.source
    }

    /// What happened.
    pub fn message(&self) -> &str {
        &self.message
    }

    pub(crate) fn is_violation(&self) -> bool {
        self.violation
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for letter in [self.source(), ": ", self.message()].concat().chars() {
            if letter.is_control() {
                write!(f, "{}", letter.escape_default())?;
            } else {
                f.write_char(letter)?;
            }
        }
        Ok(())
    }
}
