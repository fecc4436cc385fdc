//! The fields that many events of a log have in common, so that its reader can read them once.

use std::sync::Arc;

use serde::de::{DeserializeSeed, Deserializer};

use super::read::{read_event, service, source};
use super::{CONTEXT, SERVICE, SOURCE};
use crate::event::user::SharedContext;
use crate::event::{OwnedEvent, Relations};
use crate::ground::source::Source;
use crate::value::Value;

/// Any of an event's `context`, `source` and `service`.
#[derive(Clone, Debug, Default)]
pub struct Repeated {
    pub(super) context: Option<Arc<SharedContext>>,
    pub(super) source: Option<Source>,
    /// Has only the service.
    pub(super) relations: Option<Arc<Relations>>,
}

impl Repeated {
    /// `None` if `object` has any other field, or one of these in another shape.
    pub fn read(object: &Value) -> Option<Self> {
        let mut repeated = Self::default();
        for (key, value) in object.as_map()?.iter() {
            match key.as_str() {
                CONTEXT => repeated.context = Some(Arc::new(SharedContext::new(value.as_map()?.clone()))),
                SOURCE => repeated.source = Some(source(value)?),
                SERVICE => {
                    let service = Some(Box::new(service(value)?));
                    repeated.relations = Some(Arc::new(Relations { service, ..Relations::default() }));
                }
                _ => return None,
            }
        }
        Some(repeated)
    }

    /// Takes the fields of `later` in the place of its own.
    pub fn extend(&mut self, later: &Self) {
        self.context = later.context.clone().or(self.context.take());
        self.source = later.source.clone().or(self.source.take());
        self.relations = later.relations.clone().or(self.relations.take());
    }
}

/// Reads the rest of the event.
impl<'de> DeserializeSeed<'de> for Repeated {
    type Value = OwnedEvent;

    fn deserialize<D: Deserializer<'de>>(self, input: D) -> Result<OwnedEvent, D::Error> {
        read_event(input, self)
    }
}
