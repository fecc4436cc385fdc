//! The standard span, with the conventions' name and attributes.

use crate::emit::{Category, EmitterSpec};

pub(crate) fn spec() -> EmitterSpec {
    EmitterSpec::direct("span", Category::Span, |emission| emission.draft.standard = true)
}
