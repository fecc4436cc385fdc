//! What changes after a span has opened, when other threads may hold it. It is behind a lock, and most spans
//! never have one.

use std::any::Any;
use std::borrow::Cow;
use std::sync::{Arc, Mutex};

use super::context::Context;
use super::strays::Strays;
use crate::bus::recordings::Recorded;
use crate::event::user::SharedContext;
use crate::event::{Link, OwnedEvent, Relations};
use crate::ground::limits::FIELDS;
use crate::ground::lock;
use crate::payload::Payload;
use crate::payload::error_info::ErrorInfo;
use crate::privacy::quotes::Fingerprints;
use crate::value::fields::Fields;

#[derive(Default)]
pub(super) struct Late {
    pub(super) recorded: Payload,
    pub(super) error: Option<ErrorInfo>,
    pub(super) links: Vec<Link>,
    pub(super) user: Option<Box<AddedUser>>,
    /// Whether subscribers have been told that it has recorded something.
    pub(super) is_watched: bool,
    pub(super) has_closed: bool,
    /// How many point events it has had.
    pub(super) point_events: usize,
    pub(super) known: KnownContent,
    /// See `Unstarted::keep`.
    pub(super) kept: Vec<Box<dyn Any + Send>>,
    /// A parent that has to start before this span does.
    pub(super) unstarted_parent: Option<Context>,
}

/// The user context that was added to an open span.
pub(super) struct AddedUser {
    pub(super) added: Payload,
    /// The user context where the first was added. A value that differs from this was set further in, and wins.
    pub(super) before: Fields,
}

/// The content that a span knows of beyond its own fields: see `quotes`.
#[derive(Default)]
pub(super) struct KnownContent {
    pub(super) of_ancestors: Fingerprints,
    /// Of its point events, and of the children that closed inside it. Later children do not take these.
    pub(super) inside: Fingerprints,
    /// In a root: that of the spans which could not hand theirs to an open parent.
    pub(super) strays: Strays,
    /// In a root: what errors anywhere in the trace have quoted.
    pub(super) quoted: Fingerprints,
    /// In a root: when an error in the trace was last withheld for want of fingerprints.
    pub(super) withheld_at: Option<u64>,
}

/// `own` with `more` links after its own.
pub(super) fn with_links(own: Option<&Arc<Relations>>, more: &[Link]) -> Arc<Relations> {
    let mut all = own.map(|own| Relations::clone(own)).unwrap_or_default();
    all.links.extend_from_slice(more);
    Arc::new(all)
}

impl Recorded for Mutex<Late> {
    fn add_to(&self, start: &mut OwnedEvent) {
        let late = lock(self);
        let mut recorded = late.recorded.clone();
        if let Some(user) = &late.user {
            let mut context = start.context().clone();
            context.merge(&mut user.added.fields().clone(), FIELDS.get());
            start.context = Some(Cow::Owned(Arc::new(SharedContext::new(context))));
        }
        if !late.links.is_empty() {
            start.relations = Some(Cow::Owned(with_links(start.relations.as_deref(), &late.links)));
        }
        let error = late.error.clone();
        drop(late);
        if let Some(error) = error {
            recorded.insert("error.type", error.name());
            recorded.insert("error.message", error.message());
        }
        start.payload.to_mut().merge(&mut recorded.into_fields(), FIELDS.get());
    }
}
