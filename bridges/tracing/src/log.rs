//! Records of the `log` crate, as `tracing-log` passes them on.
//!
//! They all come from one call site, with the name `log event` and the target `log`. What a record itself said
//! of where it was made is in fields.

use std::fmt;

use spanbus::internal::span::source_at;
use spanbus::{Source, Text};
use tracing::Event;
use tracing::field::{Field, Visit};

const TARGET: &str = "log.target";
const MODULE: &str = "log.module_path";
const FILE: &str = "log.file";
const LINE: &str = "log.line";

/// What a record says of itself.
pub(crate) struct Record {
    pub(crate) target: Text,
    pub(crate) source: Source,
}

#[derive(Default)]
struct Parts {
    target: Option<Text>,
    module: Option<Text>,
    file: Option<Text>,
    line: Option<u32>,
}

impl Record {
    /// `None` unless `event` stands for one.
    pub(crate) fn of(event: &Event<'_>) -> Option<Self> {
        let mut parts = Parts::default();
        if event.metadata().name() == "log event" {
            event.record(&mut parts);
        }
        Some(Self {
            target: parts.target?,
            source: source_at(parts.module.as_deref(), parts.file.as_deref(), parts.line),
        })
    }
}

impl Visit for Parts {
    fn record_str(&mut self, field: &Field, value: &str) {
        match field.name() {
            TARGET => self.target = Some(Text::new(value)),
            MODULE => self.module = Some(Text::new(value)),
            FILE => self.file = Some(Text::new(value)),
            _ => {}
        }
    }

    fn record_u64(&mut self, field: &Field, value: u64) {
        if field.name() == LINE {
            self.line = value.try_into().ok();
        }
    }

    fn record_debug(&mut self, _: &Field, _: &dyn fmt::Debug) {}
}

/// Whether this field says where a record was made, and so is never content.
pub(crate) fn is_location(field: &str) -> bool {
    matches!(field, TARGET | MODULE | FILE)
}
