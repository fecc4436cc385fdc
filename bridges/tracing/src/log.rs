//! Records of the `log` crate, as `tracing-log` passes them on.
//!
//! They all come from one call site, with the name `log event` and the target `log`. What a record itself said
//! of where it was made is in fields.

use std::fmt;

use spanbus::Text;
use tracing::Event;
use tracing::field::{Field, Visit};

const TARGET: &str = "log.target";

/// The record's own target, if `event` stands for a record.
pub(crate) fn target(event: &Event<'_>) -> Option<Text> {
    struct Target(Option<Text>);

    impl Visit for Target {
        fn record_str(&mut self, field: &Field, value: &str) {
            if field.name() == TARGET {
                self.0 = Some(Text::new(value));
            }
        }

        fn record_debug(&mut self, _: &Field, _: &dyn fmt::Debug) {}
    }

    let mut target = Target(None);
    if event.metadata().name() == "log event" {
        event.record(&mut target);
    }
    target.0
}

/// Whether this field says where a record was made, and so is never content.
pub(crate) fn is_location(field: &str) -> bool {
    matches!(field, TARGET | "log.module_path" | "log.file")
}
