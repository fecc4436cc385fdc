//! `--json`: a whole trace as one line. Its fields are what scripts rely on.

use serde::Serialize;
use spanbus::{OwnedEvent, TraceId};

use crate::model::{Score, SpentJson, Trace};
use crate::numbers::millis;
use crate::terminal;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct TraceJson<'a> {
    trace_id: TraceId,
    name: Option<&'a str>,
    start: f64,
    duration_ms: f64,
    status: &'static str,
    user: Option<&'a str>,
    session: Option<&'a str>,
    errors: usize,
    unfinished: usize,
    #[serde(flatten)]
    spent: SpentJson,
    scores: &'a [Score],
    spans: Vec<SpanJson<'a>>,
    /// The point events that are in none of its spans.
    events: &'a [OwnedEvent],
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct SpanJson<'a> {
    #[serde(flatten)]
    event: &'a OwnedEvent,
    #[serde(skip_serializing_if = "Option::is_none")]
    self_ms: Option<f64>,
    /// What a model call adds to the totals.
    #[serde(skip_serializing_if = "Option::is_none")]
    counted: Option<SpentJson>,
    events: &'a [OwnedEvent],
}

pub(super) fn line(trace: &Trace, events: &spanbus_sink::Trace) -> String {
    let (spent, self_times) = (trace.spent_by_span(), trace.self_times());
    let mut spans = Vec::new();
    for whole in events.spans() {
        let Some(place) = trace.place_of(whole.span_id()) else { continue };
        let span = &trace.spans()[place];
        spans.push(SpanJson {
            event: whole.event(),
            self_ms: span.is_closed().then(|| millis(self_times[place])),
            counted: span.call.is_some().then(|| spent[place].into()),
            events: whole.point_events(),
        });
    }
    terminal::json_line(&TraceJson {
        trace_id: trace.id,
        name: trace.root().map(|root| &*root.name),
        start: millis(trace.start()),
        duration_ms: millis(trace.duration()),
        status: trace.status(),
        user: trace.user.as_deref(),
        session: trace.session(),
        errors: trace.failed_spans(),
        unfinished: trace.open_spans(),
        spent: trace.spent().into(),
        scores: trace.scores(),
        spans,
        events: events.loose_events(),
    })
}
