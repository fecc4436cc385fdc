//! The standard span, with the conventions' name and attributes.

use crate::emit::{Category, EmitterSpec};

pub(crate) fn spec() -> EmitterSpec {
    let mut spec = EmitterSpec::direct("span", Category::Span, |emission| emission.draft.standard = true);
    spec.is_standard_span = true;
    spec
}
