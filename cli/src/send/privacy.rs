//! The configured privacy, applied to a log that may have been written under another, and what that withheld.

use spanbus::{Config, Fields, Limits, OwnedEvent, Value};

use crate::terminal::counted;

/// How many values were changed, by the setting that would send them as they are.
#[derive(Default)]
pub(super) struct Withheld {
    content: u64,
    credentials: u64,
    error_messages: u64,
}

impl Withheld {
    pub(super) fn new() -> Self {
        // The log was written within its program's limits, which may have been wider than the default ones.
        let any = usize::MAX / 2;
        let limits = Limits::new().fields(any).list_items(any).depth(any).text_bytes(any).value_bytes(any);
        spanbus::configure(Config::new().limits(limits));
        Self::default()
    }

    pub(super) fn apply(&mut self, event: &OwnedEvent) -> OwnedEvent {
        let private = event.with_privacy_applied();
        self.compare_fields(event.payload(), private.payload());
        self.compare_fields(event.context(), private.context());
        if let (Some(before), Some(after)) = (event.error(), private.error())
            && before.message() != after.message()
        {
            if after.message().is_empty() {
                self.error_messages += 1;
            } else {
                self.credentials += 1;
            }
        }
        private
    }

    fn compare_fields(&mut self, before: &Fields, after: &Fields) {
        if before == after {
            return;
        }
        for (key, before) in before.iter() {
            if let Some(after) = after.get(key) {
                self.compare(before, after);
            }
        }
    }

    fn compare(&mut self, before: &Value, after: &Value) {
        match (before, after) {
            (Value::Map(before), Value::Map(after)) => self.compare_fields(before, after),
            (Value::List(before), Value::List(after)) => {
                for (before, after) in before.iter().zip(after) {
                    self.compare(before, after);
                }
            }
            _ if before == after => {}
            (_, Value::Withheld(_)) => self.content += 1,
            _ => self.credentials += 1,
        }
    }

    /// A line for each kind that there was.
    pub(super) fn summary(&self) -> String {
        let kinds = [
            ("withheld", self.content, "content value", "to send content, set SPANBUS_CAPTURE_CONTENT=true"),
            (
                "withheld",
                self.error_messages,
                "error message",
                "to send them, set SPANBUS_ERROR_MESSAGES=true",
            ),
            ("masked", self.credentials, "credential", "name a key that holds none in SPANBUS_EXEMPT_KEYS"),
        ];
        let mut summary = String::new();
        for (verb, count, noun, how) in kinds {
            if count > 0 {
                summary += &format!("{verb} {}; {how}\n", counted(count, noun));
            }
        }
        summary
    }
}
