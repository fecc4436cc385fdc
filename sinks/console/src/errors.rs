//! An error's text, said once: at the span where it began, and not again at each span that it passes through.

use spanbus::ErrorInfo;

use crate::text::fit;

pub(crate) const MAX_ERROR_COLUMNS: usize = 300;

pub(crate) fn with_causes(error: &ErrorInfo) -> String {
    fit(&joined(error.to_string(), error.causes()), MAX_ERROR_COLUMNS)
}

/// What `error` adds to the errors of its span's children, with `…` for what they say. `None` if that is nothing.
pub(crate) fn what_is_new(error: &ErrorInfo, inner: &[&ErrorInfo]) -> Option<String> {
    if inner
        .iter()
        .any(|inner| inner.message() == error.message() && (*inner == error || !error.message().is_empty()))
    {
        return None;
    }
    let is_inner = |text: &str| !text.is_empty() && inner.iter().any(|inner| inner.message() == text);
    let own_causes = error.causes().take_while(|cause| !is_inner(cause));
    let mut text = joined(error.to_string(), own_causes);
    for inner in inner {
        let wrapped = format!(": {}", inner.message());
        if let Some(own) = text.strip_suffix(&wrapped).filter(|_| !inner.message().is_empty()) {
            return Some(fit(&format!("{own}: …"), MAX_ERROR_COLUMNS));
        }
    }
    if error.causes().any(is_inner) {
        text += ": …";
    }
    Some(fit(&text, MAX_ERROR_COLUMNS))
}

fn joined<'a>(mut text: String, causes: impl Iterator<Item = &'a str>) -> String {
    for cause in causes {
        // Many errors show their cause in their own message too.
        if !text.contains(cause) {
            text = format!("{text}: {cause}");
        }
    }
    text
}
