//! What becomes of each value. The serializer walks; the decisions are here.

use std::cell::Cell;

use serde::Serialize;

use super::key::{Class, Key};
use super::limits::{LOOKAHEAD, MAX_NAME, TEXT_BYTES, VALUE_BYTES};
use super::policy::{self, Privacy};
use super::serializer::Halt;
use super::{MASK, marker};
use crate::bus::isolate::isolate;
use crate::data::text::prefix;
use crate::data::to_value::{Scalar, ToValue};
use crate::data::value::Shape;
use crate::{Fields, Text, Value};

/// Stands in for a value whose `Serialize` failed or panicked.
const UNSERIALIZABLE: &str = "[unserializable]";

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Mode {
    Plain,
    /// Under a content key: numbers and booleans stay.
    HideText,
    /// Marked as content: nothing stays.
    HideAll,
    Captured,
    /// Has been through the pass before.
    Clean,
    /// A map's key: the limit on text must not cut off the ending that marks a credential.
    Key,
}

pub(super) struct Pass {
    pub(super) mode: Mode,
    pub(super) depth: usize,
    /// Bytes that the value may still grow by.
    pub(super) room: usize,
}

/// Puts the value that listeners get for a top-level field into `slot`, which holds `Null`, and
/// says whether there is one. Writing in place is much faster than returning a value to be copied.
#[inline(always)]
pub(crate) fn field(class: Class, value: &(impl ToValue + ?Sized), slot: &mut Value) -> bool {
    let mut put = |value| std::mem::forget(std::mem::replace(slot, value));
    match (value.scalar(), class) {
        (Some(Scalar::Absent), _) => {}
        (Some(Scalar::Literal(text)), Class::Plain) if text.len() <= TEXT_BYTES.get() => {
            put(Value::Text(text.into()))
        }
        (Some(Scalar::Str(text)), Class::Plain) => put(Value::Text(Text::bounded(text, TEXT_BYTES.get()))),
        (Some(Scalar::Bool(flag)), Class::Plain) => put(Value::Bool(flag)),
        (Some(Scalar::Int(number)), Class::Plain) => put(Value::Int(number)),
        (Some(Scalar::UInt(number)), Class::Plain) if number <= i64::MAX as u64 => {
            put(Value::Int(number as i64))
        }
        (Some(Scalar::Float(number)), Class::Plain) if number.is_finite() => put(Value::Float(number)),
        _ => put(serialized(class, value)),
    }
    !matches!(slot, Value::Null)
}

/// A map or struct as a whole payload. Anything else goes under the key `value`.
pub(crate) fn whole(map: &impl Serialize) -> Fields {
    let mut fields = match serialized(Class::Plain, map) {
        Value::Map(fields) => *fields,
        Value::Withheld(withheld) => withheld.into_fields(),
        value => Fields { entries: vec![(Key::from_static("value"), value)] },
    };
    fields.entries.retain(|(_, value)| !matches!(value, Value::Null));
    fields
}

#[inline(never)]
pub(crate) fn serialized(class: Class, value: &(impl Serialize + ?Sized)) -> Value {
    let mut pass = Pass { mode: Mode::Plain, depth: 0, room: VALUE_BYTES.get() };
    let outer = RUNNING.replace(true);
    let value = isolate("a value's Serialize", || pass.entry(class, value));
    RUNNING.set(outer);
    value.unwrap_or(Value::Text(UNSERIALIZABLE.into()))
}

thread_local! {
    static RUNNING: Cell<bool> = const { Cell::new(false) };
}

/// Whether the serializer at work is ours.
pub(crate) fn is_running() -> bool {
    RUNNING.get()
}

impl Pass {
    /// The mode for what is under a key of this class, or `None` if it is to be masked.
    pub(super) fn mode_under(&self, class: Class) -> Option<Mode> {
        match (self.mode, class) {
            (Mode::Clean, _) => Some(Mode::Clean),
            (_, Class::Credential) => None,
            (Mode::Plain, Class::Content) if Privacy::is_capturing() => Some(Mode::Captured),
            (Mode::Plain, Class::Content) => Some(Mode::HideText),
            (mode, _) => Some(mode),
        }
    }

    /// The value under a key of this class.
    pub(super) fn entry(&mut self, class: Class, value: &(impl Serialize + ?Sized)) -> Value {
        self.mode_under(class).map_or(Value::Text(MASK.into()), |mode| self.in_mode(mode, value))
    }

    /// The value inside a newtype, which may be one of our markers.
    pub(super) fn newtype(&mut self, name: &str, value: &(impl Serialize + ?Sized)) -> Value {
        let mode = match (name, self.mode) {
            (marker::WITHHELD, _) | (marker::CLEAN, Mode::Plain) => Mode::Clean,
            (marker::SHOWN, _) | (marker::CONTENT, Mode::Captured) => Mode::Captured,
            (marker::CONTENT, Mode::Plain | Mode::HideText) if Privacy::is_capturing() => Mode::Captured,
            (marker::CONTENT | marker::HIDDEN, _) => Mode::HideAll,
            (marker::VERBATIM, Mode::Captured) => Mode::Plain,
            (_, mode) => mode,
        };
        self.in_mode(mode, value)
    }

    pub(super) fn in_mode(&mut self, mode: Mode, value: &(impl Serialize + ?Sized)) -> Value {
        let outer = (self.mode, self.depth);
        self.mode = mode;
        self.room = self.room.saturating_sub(size_of::<Value>());
        let result = value.serialize(&mut *self);
        (self.mode, self.depth) = outer;
        match result {
            Ok(value) | Err(Halt::Done(value)) => value,
            Err(Halt::Failed) => Value::Text(UNSERIALIZABLE.into()),
        }
    }

    pub(super) fn hides(&self) -> bool {
        matches!(self.mode, Mode::HideText | Mode::HideAll)
    }

    pub(super) fn scalar(&mut self, shape: Shape, value: Value) -> Value {
        match (self.mode, &value) {
            (Mode::HideAll, _) => Value::withheld(shape, 1),
            // A card or phone number is as private without its quotes.
            (Mode::Captured, Value::Int(number)) => redacted_number(number.to_string()).unwrap_or(value),
            (Mode::Captured, Value::UInt(number)) => redacted_number(number.to_string()).unwrap_or(value),
            _ => value,
        }
    }

    /// How much of a string is worth reading.
    pub(super) fn readable(&self) -> usize {
        self.text_room().saturating_add(LOOKAHEAD)
    }

    fn text_room(&self) -> usize {
        if self.depth == 0 { TEXT_BYTES.get() } else { TEXT_BYTES.get().min(self.room) }
    }

    /// A string, of which `cut` says that this is only the start.
    pub(super) fn text(&mut self, text: &str, cut: bool) -> Value {
        if self.hides() {
            return Value::withheld(Shape::String, text.len());
        }
        if self.mode == Mode::Key {
            return Value::Text(if text.len() <= 2 * MAX_NAME { Text::new(text) } else { both_ends(text) });
        }
        let read = prefix(text, self.readable());
        let redacted = match self.mode {
            Mode::Captured => redact(read),
            _ => Redacted::Same,
        };
        let kept = match &redacted {
            Redacted::Same => read,
            Redacted::Changed(text) => text,
            Redacted::Failed => return Value::withheld(Shape::String, text.len()),
        };
        let max = self.text_room();
        let kept =
            if cut || read.len() < text.len() { Text::cut(kept, max) } else { Text::bounded(kept, max) };
        self.room = self.room.saturating_sub(kept.len());
        Value::Text(kept)
    }
}

fn both_ends(key: &str) -> Text {
    [prefix(key, MAX_NAME), &key[key.ceil_char_boundary(key.len() - MAX_NAME)..]].concat().into()
}

enum Redacted {
    Same,
    Changed(String),
    Failed,
}

fn redact(text: &str) -> Redacted {
    let Some(policy) = policy::installed() else { return Redacted::Same };
    let Some((first, rest)) = policy.hooks.split_first() else { return Redacted::Same };
    match isolate("a redaction hook", || rest.iter().fold(first(text), |text, hook| hook(&text))) {
        Some(changed) if changed != text => Redacted::Changed(changed),
        Some(_) => Redacted::Same,
        None => Redacted::Failed,
    }
}

fn redacted_number(digits: String) -> Option<Value> {
    match redact(&digits) {
        Redacted::Same => None,
        Redacted::Changed(text) => Some(Value::Text(Text::bounded(&text, TEXT_BYTES.get()))),
        Redacted::Failed => Some(Value::withheld(Shape::Number, 1)),
    }
}
