//! What becomes of each value. The serializer walks; the decisions are here.
//!
//! A [`Pass`] goes through one field's value under one policy. Its [`Mode`] says what the keys and
//! marks above the current part have decided.

use std::any::type_name;
use std::fmt::{self, Display};

use serde::{Serialize, Serializer, ser};

use super::MASK;
use super::policy::{Privacy, with_policy};
use super::quotes::Fingerprints;
use super::scrub;
use crate::ground::callback::isolate;
use crate::ground::limits::{LOOKAHEAD, MAX_NAME, TEXT_BYTES, VALUE_BYTES};
use crate::ground::text::suffix;
use crate::ground::text::{Text, prefix};
use crate::value::class::Class;
use crate::value::fields::Fields;
use crate::value::key::Key;
use crate::value::{Shape, Value, marker};

/// Stands in for a value whose `Serialize` failed or panicked.
const UNSERIALIZABLE: &str = "[unserializable]";

/// How many parts of one withheld value are looked at for their fingerprints.
const MAX_PARTS_FINGERPRINTED: usize = 1 << 17;
/// A number with fewer digits turns up in errors by chance.
const SMALLEST_FINGERPRINTED: u64 = 100_000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Mode {
    Plain,
    /// Under a content key: numbers and booleans stay.
    HideText,
    /// Marked as content: nothing stays.
    HideAll,
    /// Inside what is hidden: only fingerprints are taken.
    FingerprintOnly,
    Captured,
    /// Has been through the pass before.
    Clean,
    /// A map's key: the limit on text must not cut off the ending that marks a credential.
    Key,
}

/// An error is the only way to leave a `Serialize` impl early, so it also carries results.
#[derive(Debug)]
pub(super) enum Halt {
    Done(Value),
    Failed,
}

impl Display for Halt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("serialization stopped early")
    }
}

impl std::error::Error for Halt {}

impl ser::Error for Halt {
    fn custom<T: Display>(_: T) -> Self {
        Self::Failed
    }
}

pub(super) struct Pass<'a> {
    pub(super) policy: &'a Privacy,
    pub(super) mode: Mode,
    pub(super) depth: usize,
    /// Bytes that the value may still grow by.
    pub(super) room: usize,
    pub(super) fingerprints: &'a mut Fingerprints,
    /// How many more parts of what is hidden may be looked at.
    pub(super) parts_to_fingerprint: usize,
    /// How many strings and long numbers of content it has met.
    pub(super) quotable_parts: usize,
    /// The type and length that a hidden list or map stated, which stand even if its parts then fail.
    pub(super) measure: Option<Value>,
    /// Whether the part in hand is a label such as a message's role, which is no quote where an error has it.
    pub(super) is_label: bool,
    /// How many values it has captured that only their mark showed to be content.
    pub(super) marked_values: usize,
}

/// The field that listeners get for `value` under `key`.
pub(crate) fn field(
    key: Key,
    value: &(impl Serialize + ?Sized),
    fingerprints: &mut Fingerprints,
) -> (Text, Value) {
    with_policy(|policy| {
        let mut pass = Pass::new(policy, Mode::Plain, fingerprints);
        let value = pass.guarded_entry(policy.class_of(&key, key.class), value);
        (if pass.marked_values > 0 { key.text.to_content_key() } else { key.text }, value)
    })
}

/// A map or struct as a whole payload. Anything else goes under the key `value`.
pub(crate) fn whole(map: &impl Serialize, fingerprints: &mut Fingerprints) -> Fields {
    let mut fields = match with_policy(|policy| run(policy, Class::Plain, map, fingerprints)) {
        Value::Map(fields) => *fields,
        Value::Withheld(withheld) => withheld.into_fields(),
        value => Fields::of_one("value".into(), value),
    };
    fields.entries.retain(|(_, value)| !matches!(value, Value::Null));
    fields
}

/// What listeners get for `value` under a key of this class.
pub(crate) fn run(
    policy: &Privacy,
    class: Class,
    value: &(impl Serialize + ?Sized),
    fingerprints: &mut Fingerprints,
) -> Value {
    Pass::new(policy, Mode::Plain, fingerprints).guarded_entry(class, value)
}

/// Whether the serializer `S` is a [`Pass`], the only one that reads our marks. `TypeId` would need a
/// `'static` type; the names are constants, so comparing them costs nothing either.
#[inline]
pub(crate) fn is_the_pass<S: Serializer>() -> bool {
    type_name::<S>() == type_name::<&mut Pass<'_>>()
}

/// Whether `S` is an adapter, such as serde's for `flatten`, with a [`Pass`] behind it.
#[inline]
pub(crate) fn wraps_the_pass<S: Serializer>() -> bool {
    type_name::<S::Error>() == type_name::<Halt>()
}

impl<'a> Pass<'a> {
    pub(super) fn new(policy: &'a Privacy, mode: Mode, fingerprints: &'a mut Fingerprints) -> Self {
        let room = VALUE_BYTES.get();
        Self {
            policy,
            mode,
            depth: 0,
            room,
            fingerprints,
            parts_to_fingerprint: MAX_PARTS_FINGERPRINTED,
            quotable_parts: 0,
            measure: None,
            is_label: false,
            marked_values: 0,
        }
    }

    /// The mode for what is under a key of this class, or `None` if it is to be masked.
    pub(super) fn mode_under(&self, class: Class) -> Option<Mode> {
        match (self.mode, class) {
            (Mode::Clean, _) => Some(Mode::Clean),
            (_, Class::Credential | Class::CredentialOrCount) => None,
            (Mode::Plain, Class::Content) if self.policy.capture => Some(Mode::Captured),
            (Mode::Plain, Class::Content) => Some(Mode::HideText),
            (mode, _) => Some(mode),
        }
    }

    fn guarded_entry(&mut self, class: Class, value: &(impl Serialize + ?Sized)) -> Value {
        isolate("a value's Serialize", || self.entry(class, value))
            .unwrap_or(Value::Text(UNSERIALIZABLE.into()))
    }

    /// The value under a key of this class.
    pub(super) fn entry(&mut self, class: Class, value: &(impl Serialize + ?Sized)) -> Value {
        if let Some(mode) = self.mode_under(class) {
            return self.in_mode(mode, value);
        }
        if class == Class::CredentialOrCount {
            let count = self.in_mode(Mode::HideText, value);
            if matches!(count, Value::Null | Value::Bool(_)) || count.as_f64().is_some() {
                return count;
            }
        }
        Value::Text(MASK.into())
    }

    /// The value inside a newtype, which may be one of our markers.
    pub(super) fn newtype(&mut self, name: &str, value: &(impl Serialize + ?Sized)) -> Value {
        let mode = match (name, self.mode) {
            (marker::VERBATIM | marker::WITHHELD, Mode::FingerprintOnly) => return Value::Null,
            (_, Mode::FingerprintOnly) => Mode::FingerprintOnly,
            (marker::WITHHELD, _) | (marker::CLEAN, Mode::Plain) => Mode::Clean,
            (marker::SHOWN, _) if self.policy.withholds_all => Mode::HideAll,
            (marker::SHOWN, _) | (marker::CONTENT, Mode::Captured) => Mode::Captured,
            (marker::CONTENT, Mode::Plain | Mode::HideText) if self.policy.capture => Mode::Captured,
            (marker::CONTENT | marker::HIDDEN, _) => Mode::HideAll,
            (marker::VERBATIM, Mode::Captured) => Mode::Plain,
            (_, mode) => mode,
        };
        if (self.mode, mode) == (Mode::Plain, Mode::Captured) {
            self.marked_values += 1;
        }
        self.in_mode(mode, value)
    }

    pub(super) fn in_mode(&mut self, mode: Mode, value: &(impl Serialize + ?Sized)) -> Value {
        let (outer_mode, outer_depth) = (self.mode, self.depth);
        self.mode = mode;
        self.room = self.room.saturating_sub(size_of::<Value>());
        let result = if matches!(mode, Mode::HideText | Mode::HideAll) {
            let walked = isolate("a value's Serialize", || value.serialize(&mut *self));
            self.measure.take().map(Ok).or(walked).unwrap_or(Err(Halt::Failed))
        } else {
            value.serialize(&mut *self)
        };
        self.mode = outer_mode;
        self.depth = outer_depth;
        match result {
            Ok(value) | Err(Halt::Done(value)) => value,
            Err(Halt::Failed) => Value::Text(UNSERIALIZABLE.into()),
        }
    }

    pub(super) fn hides(&self) -> bool {
        matches!(self.mode, Mode::HideText | Mode::HideAll | Mode::FingerprintOnly)
    }

    /// Takes the fingerprints of a part of what is hidden, which adds nothing to the value.
    pub(super) fn fingerprint(&mut self, part: &(impl Serialize + ?Sized)) {
        let room = self.room;
        self.parts_to_fingerprint = self.parts_to_fingerprint.saturating_sub(1);
        self.in_mode(Mode::FingerprintOnly, part);
        self.room = room;
    }

    pub(super) fn scalar(&mut self, shape: Shape, value: Value) -> Value {
        if matches!(self.mode, Mode::HideAll | Mode::FingerprintOnly | Mode::Captured)
            && let Some(number @ SMALLEST_FINGERPRINTED..) = value.as_u64()
        {
            self.quotable_parts += 1;
            self.fingerprints.add(&number.to_string());
        }
        match (self.mode, &value) {
            (Mode::HideAll, _) => Value::withheld(shape, 1),
            // A card or phone number is as private without its quotes.
            (Mode::Captured, Value::Int(number)) => self.redacted_number(number.to_string()).unwrap_or(value),
            (Mode::Captured, Value::UInt(number)) => {
                self.redacted_number(number.to_string()).unwrap_or(value)
            }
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
        if (self.hides() || self.mode == Mode::Captured) && !self.is_label {
            self.quotable_parts += 1;
            self.fingerprints.add(text);
        }
        if self.hides() {
            return Value::withheld(Shape::String, text.len());
        }
        if self.mode == Mode::Key {
            let key = if text.len() <= 2 * MAX_NAME { Text::new(text) } else { both_ends(text) };
            return Value::Text(scrub::field(&key, self.policy).map_or(key, Text::from));
        }
        let read = prefix(text, self.readable());
        // Before the hooks, which could cut a credential down to something that is not recognised.
        let scrubbed = if self.mode == Mode::Clean { None } else { scrub::field(read, self.policy) };
        let scrubbed = scrubbed.as_deref().unwrap_or(read);
        let redacted = match self.mode {
            Mode::Captured => self.redact(scrubbed),
            _ => Redacted::Same,
        };
        let kept = match &redacted {
            Redacted::Same => scrubbed,
            Redacted::Changed(text) => text,
            Redacted::Failed => return Value::withheld(Shape::String, text.len()),
        };
        let max = self.text_room();
        let kept =
            if cut || read.len() < text.len() { Text::cut(kept, max) } else { Text::bounded(kept, max) };
        self.room = self.room.saturating_sub(kept.len());
        Value::Text(kept)
    }

    fn redact(&self, text: &str) -> Redacted {
        let Some((first, others)) = self.policy.hooks.split_first() else { return Redacted::Same };
        let run_hooks = || {
            let mut redacted = first(text);
            for hook in others {
                redacted = hook(&redacted);
            }
            redacted
        };
        match isolate("a redaction hook", run_hooks) {
            Some(changed) if changed != text => Redacted::Changed(changed),
            Some(_) => Redacted::Same,
            None => Redacted::Failed,
        }
    }

    fn redacted_number(&self, digits: String) -> Option<Value> {
        match self.redact(&digits) {
            Redacted::Same => None,
            Redacted::Changed(text) => Some(Value::Text(Text::bounded(&text, TEXT_BYTES.get()))),
            Redacted::Failed => Some(Value::withheld(Shape::Number, 1)),
        }
    }
}

/// What the redaction hooks made of a string.
enum Redacted {
    Same,
    Changed(String),
    /// A hook panicked.
    Failed,
}

fn both_ends(key: &str) -> Text {
    [prefix(key, MAX_NAME), suffix(key, MAX_NAME)].concat().into()
}
