//! The protocol's types with nothing filled in. Their `Default` reads the clock, which panics in WebAssembly.

use std::borrow::Cow;
use std::time::SystemTime;

use sentry::protocol::{Breadcrumb, Event, Level, Span, Transaction};
use sentry::types::random_uuid;

pub(crate) fn event() -> Event<'static> {
    Event {
        event_id: random_uuid(),
        level: Level::Error,
        fingerprint: Cow::Borrowed(&[Cow::Borrowed("{{ default }}")]),
        culprit: None,
        transaction: None,
        message: None,
        logentry: None,
        logger: None,
        modules: Default::default(),
        platform: "other".into(),
        timestamp: SystemTime::UNIX_EPOCH,
        server_name: None,
        release: None,
        dist: None,
        environment: None,
        user: None,
        request: None,
        contexts: Default::default(),
        breadcrumbs: Default::default(),
        exception: Default::default(),
        stacktrace: None,
        template: None,
        threads: Default::default(),
        tags: Default::default(),
        extra: Default::default(),
        debug_meta: Default::default(),
        sdk: None,
    }
}

pub(crate) fn transaction() -> Transaction<'static> {
    Transaction {
        event_id: random_uuid(),
        name: None,
        release: None,
        environment: None,
        user: None,
        tags: Default::default(),
        extra: Default::default(),
        sdk: None,
        platform: "other".into(),
        timestamp: None,
        start_timestamp: SystemTime::UNIX_EPOCH,
        spans: Default::default(),
        contexts: Default::default(),
        request: None,
        server_name: None,
    }
}

pub(crate) fn span() -> Span {
    Span {
        span_id: Default::default(),
        trace_id: Default::default(),
        parent_span_id: None,
        same_process_as_parent: None,
        op: None,
        description: None,
        timestamp: None,
        start_timestamp: SystemTime::UNIX_EPOCH,
        status: None,
        tags: Default::default(),
        data: Default::default(),
    }
}

pub(crate) fn breadcrumb() -> Breadcrumb {
    Breadcrumb {
        timestamp: SystemTime::UNIX_EPOCH,
        ty: "default".into(),
        category: None,
        level: Level::Info,
        message: None,
        data: Default::default(),
    }
}
