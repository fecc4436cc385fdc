//! A typed operation as the emitters are shown it: its flat record, and owned forms of that which are
//! made only if an emitter asks for them.

use std::sync::OnceLock;

use spanbus::internal::flat::FlatEvent;
use spanbus::{Key, OwnedEvent};
use spanbus_genai::internal::conventions::subject_keys;
use spanbus_genai::{ContentPlace, Invocation, Kind, keys};

use crate::map::span::Survey;

#[derive(Debug)]
pub(crate) struct Operation<'a> {
    pub(super) flat: FlatEvent<'a>,
    pub(super) kind: Kind,
    pub(super) place: ContentPlace,
    /// Whether it has captured content, and a place for it.
    pub(super) has_content: bool,
    /// Whether it is a model call whose tokens were counted for one inside it.
    pub(super) repeats_usage: bool,
    event: OnceLock<Box<OwnedEvent>>,
    invocation: OnceLock<Box<Invocation>>,
}

impl<'a> Operation<'a> {
    #[inline]
    pub(super) fn new(flat: FlatEvent<'a>, kind: Kind, place: ContentPlace, has_content: bool) -> Self {
        Self {
            flat,
            kind,
            place,
            has_content: has_content && place != ContentPlace::None,
            repeats_usage: false,
            event: OnceLock::new(),
            invocation: OnceLock::new(),
        }
    }

    pub(super) fn event(&self) -> &OwnedEvent {
        self.event.get_or_init(|| Box::new(self.flat.to_owned()))
    }

    pub(super) fn invocation(&self) -> &Invocation {
        self.invocation.get_or_init(|| {
            let mut invocation = Invocation::read(self.event()).unwrap_or_default();
            if self.place == ContentPlace::None {
                invocation.content = Default::default();
            }
            Box::new(invocation)
        })
    }

    pub(super) fn user_id(&self) -> Option<String> {
        spanbus_sink::user_id(self.flat.shared_context()?.fields())
    }

    pub(super) fn cost(&self) -> Option<f64> {
        self.flat.payload().get(&keys::COST)?.to_value().as_f64()
    }

    /// The string that its payload has under `key`.
    pub(super) fn text(&self, key: &str) -> Option<&'a str> {
        self.flat.payload().get(key)?.as_str()
    }
}

/// Writes what [`Invocation::conventional_name`] would give.
pub(super) fn write_conventional_name(
    out: &mut Vec<u8>,
    event: FlatEvent<'_>,
    survey: &Survey<'_>,
    kind: Kind,
) {
    let text_under = |key: &Key| {
        if key.as_str() == keys::REQUEST_MODEL.as_str() {
            return survey.request_model;
        }
        event.payload().get(key)?.as_str().map(str::as_bytes)
    };
    out.extend_from_slice(survey.operation.unwrap_or_default().as_bytes());
    if let Some(subject) = subject_keys(kind).iter().find_map(text_under) {
        out.push(b' ');
        out.extend_from_slice(subject);
    }
}
