use std::hint::black_box;
use std::time::Instant;

use tracing::span::{Attributes, Id};
use tracing::{Instrument, Subscriber, info_span};
use tracing_subscriber::fmt::format::FmtSpan;
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};
use tracing_subscriber::registry::LookupSpan;
use tracing_subscriber::util::SubscriberInitExt;

use super::{Lines, count_here, delivered, run};
use crate::measure::Subject;

pub fn sync(index: u64) {
    info_span!("root", index, route = "/users", cached = false).in_scope(|| {
        for step in 0..9_u64 {
            info_span!("child", step, table = "users", cached = true).in_scope(|| black_box(step));
        }
    });
}

pub fn asynchronous(index: u64) {
    let children = async {
        for step in 0..9_u64 {
            async move { black_box(step) }
                .instrument(info_span!("child", step, table = "users", cached = true))
                .await;
        }
    };
    run(children.instrument(info_span!("root", index, route = "/users", cached = false)));
}

/// The least that gives a span's duration. It does not look at the fields.
struct Timing;

impl<S: Subscriber + for<'a> LookupSpan<'a>> Layer<S> for Timing {
    fn on_new_span(&self, _: &Attributes<'_>, id: &Id, context: Context<'_, S>) {
        context.span(id).expect("just made").extensions_mut().insert(Instant::now());
    }

    fn on_close(&self, id: Id, context: Context<'_, S>) {
        black_box(
            context.span(&id).expect("not yet freed").extensions().get::<Instant>().map(Instant::elapsed),
        );
        count_here();
    }
}

pub fn clock_layer(work: fn(u64)) -> Subject {
    tracing_subscriber::registry().with(Timing).init();
    Subject::new(work).counted_by(delivered)
}

pub fn json() -> Subject {
    tracing_subscriber::fmt()
        .json()
        .with_span_events(FmtSpan::NEW | FmtSpan::CLOSE)
        .with_writer(|| Lines)
        .init();
    Subject::new(sync).counted_by(|| delivered() / 2)
}
