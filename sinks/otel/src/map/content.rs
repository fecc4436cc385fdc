//! Which fields are captured content, and so go only where the operator wants content.

use spanbus::Value;
use spanbus::internal::flat::FlatValue;
use spanbus::internal::privacy::is_content_key;
use spanbus_genai::internal::conventions::names_content;
use spanbus_genai::{ContentPlace, keys};

/// The captured content that is kept out of one part of a record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Hidden {
    Nothing,
    /// That under the GenAI conventions' keys, which has a place of its own.
    Typed,
    /// Also that under any key that the privacy pass takes for content, such as `prompt`.
    All,
}

impl Hidden {
    pub(crate) fn among_fields(place: ContentPlace) -> Self {
        if place == ContentPlace::None { Self::All } else { Self::Typed }
    }

    pub(crate) fn in_events(place: ContentPlace) -> Self {
        if place.in_events() { Self::Nothing } else { Self::among_fields(place) }
    }

    pub(crate) fn covers(self, key: &str, value: &Value) -> bool {
        let is_measure = matches!(value, Value::Bool(_) | Value::Int(_) | Value::UInt(_) | Value::Float(_));
        !matches!(value, Value::Withheld(_)) && self.covers_key(key, is_measure)
    }

    #[inline(always)]
    pub(crate) fn covers_flat(self, key: &[u8], value: &FlatValue<'_>) -> bool {
        use FlatValue::{Bool, Float, Int, UInt, Withheld};

        match (self, value) {
            (Self::Nothing, _) | (_, Withheld(_)) => false,
            (Self::Typed, _) => key.starts_with(b"gen_ai.") && names_content(key),
            (Self::All, _) => {
                let is_measure = matches!(value, Bool(_) | Int(_) | UInt(_) | Float(_));
                str::from_utf8(key).is_ok_and(|key| self.covers_key(key, is_measure))
            }
        }
    }

    /// A number under a key such as `input` is a count, as the privacy pass also holds.
    fn covers_key(self, key: &str, is_measure: bool) -> bool {
        match self {
            Self::Nothing => false,
            Self::Typed => keys::is_content(key),
            Self::All => keys::is_content(key) || (!is_measure && is_content_key(key)),
        }
    }
}
