//! The error of a reply whose status says that the request failed.

use http::{HeaderMap, StatusCode};
use spanbus::internal::text::prefix;
use spanbus::{ErrorInfo, scrub_credentials};

use crate::providers::error::{UNNAMED, read_refusal};

const MAX_QUOTED_BYTES: usize = 300;

pub(super) struct Refusal {
    status: StatusCode,
    /// AWS names an error in a header.
    code: Option<String>,
    reported: Option<ErrorInfo>,
}

impl Refusal {
    pub(super) fn new(status: StatusCode, headers: &HeaderMap) -> Self {
        let code = headers.get("x-amzn-errortype").and_then(|code| code.to_str().ok()?.split(':').next());
        Self { status, code: code.map(String::from), reported: None }
    }

    /// Takes a JSON value of its body.
    pub(super) fn read(&mut self, value: &[u8]) {
        if self.reported.is_none() {
            self.reported = serde_json::from_slice(value).ok().and_then(|body| read_refusal(&body));
        }
    }

    /// `start` is that of its body, which is quoted if it reports no error in a known way.
    pub(super) fn into_error(self, start: &[u8]) -> ErrorInfo {
        let name = self.code.unwrap_or_else(|| self.status.as_str().to_owned());
        match self.reported {
            Some(error) if error.name() == UNNAMED => return ErrorInfo::new(name, error.message()),
            Some(error) => return error,
            None => {}
        }
        // It is scrubbed before it is cut, since half a credential is not recognised.
        let read = scrub_credentials(&String::from_utf8_lossy(start));
        let reason = self.status.canonical_reason().unwrap_or_default();
        match prefix(&read, MAX_QUOTED_BYTES).trim() {
            "" => ErrorInfo::new(name, reason),
            start => ErrorInfo::new(name, format_args!("{reason}: {start}")),
        }
    }
}

#[test]
fn the_cut_of_a_refusals_body_leaves_no_half_of_a_credential() {
    let padding = "x".repeat(MAX_QUOTED_BYTES - " redis://:hunter2".len());
    let refusal = Refusal::new(StatusCode::BAD_GATEWAY, &HeaderMap::new());
    let error = refusal.into_error(format!("{padding} redis://:hunter2@h").as_bytes());
    assert_eq!(error.message(), format!("Bad Gateway: {padding} redis://[masked]"));
}
