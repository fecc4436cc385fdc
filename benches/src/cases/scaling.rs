//! The same shapes at two sizes, through the OpenTelemetry sink.

use std::sync::LazyLock;

use spanbus::{Context, Operation, Span, UserContext, run_with_context};

use super::otel;
use crate::measure::Subject;

fn subject(spans_per_trace: u64, work: fn(u64)) -> Subject {
    Subject { spans_per_trace, ..otel::spanbus(work) }
}

pub fn spans<const COUNT: u64>() -> Subject {
    subject(COUNT, |_| {
        Operation::new("root").run(|| (1..COUNT).for_each(|_| Operation::new("child").run(|| ())))
    })
}

pub fn depth<const COUNT: u64>() -> Subject {
    subject(COUNT, |_| {
        let nest = |parent: &mut Context, _| {
            Some(Operation::new("level").parent(parent.clone()).start())
                .inspect(|span| *parent = span.context().clone())
        };
        (0..COUNT)
            .scan(Context::current(), nest)
            .collect::<Vec<_>>()
            .into_iter()
            .rev()
            .for_each(Span::finish);
    })
}

pub fn open<const COUNT: u64>() -> Subject {
    subject(COUNT, |_| {
        (0..COUNT)
            .map(|_| Operation::new("open").start())
            .collect::<Vec<_>>()
            .into_iter()
            .for_each(Span::finish)
    })
}

/// The context is made anew for each trace.
pub fn keys<const COUNT: usize>() -> Subject {
    static KEYS: LazyLock<Vec<String>> =
        LazyLock::new(|| (0..200).map(|index| format!("key{index:03}")).collect());
    let work = |index| {
        let mut user = UserContext::new();
        KEYS[..COUNT].iter().for_each(|key| user.insert(key, &index));
        run_with_context(user, || super::spanbus::sync(index));
    };
    // Each queued event counts its context in full, so a burst of the usual size would not fit.
    Subject { burst_spans: 1000, ..subject(10, work) }
}
