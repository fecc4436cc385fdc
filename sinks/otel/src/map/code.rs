//! An event's source as the `code.*` attributes. The conventions have none for a module, so that has the name
//! which `tracing-opentelemetry` gives it.

use opentelemetry::Key;
use opentelemetry::logs::AnyValue;

use crate::proto::attributes::{Attributes, Scalar, Source};

const FILE: &str = "code.file.path";
const LINE: &str = "code.line.number";
const MODULE: &str = "code.module.name";

/// `out`, with those attributes.
pub(super) fn encoded(source: &spanbus::Source, mut out: Attributes) -> Attributes {
    out.put(FILE.as_bytes(), Scalar::Text(source.file().as_bytes()), Source::Fallback);
    out.put(LINE.as_bytes(), Scalar::Int(source.line().into()), Source::Fallback);
    if let Some(module) = source.module() {
        out.put(MODULE.as_bytes(), Scalar::Text(module.as_bytes()), Source::Fallback);
    }
    out
}

pub(super) fn for_a_log(source: &spanbus::Source) -> Vec<(Key, AnyValue)> {
    let mut attributes =
        vec![(FILE.into(), source.file().to_owned().into()), (LINE.into(), source.line().into())];
    attributes.extend(source.module().map(|module| (MODULE.into(), module.to_string().into())));
    attributes
}
