//! Spans that stay open. Nothing that has happened is to wait for them, since a hang is when it is needed.
//!
//! After a few seconds, and on a flush, a span's point events leave as loose ones. After a minute the span is
//! reported as still running, by a point event that the sink makes, and again each time that its age has doubled.
//! Only live spans have an age: one from a log may have closed long ago, further down.

use std::time::Duration;

use spanbus::internal::clock::event_time;
use spanbus::internal::flat::{Chunk, FlatEvent};
use spanbus::internal::span::event_about;
use spanbus::{OwnedEvent, Payload};

use super::open::{Assembled, Held, Holding, OpenSpans};
use crate::stage::Link;

/// The name of the report.
pub const STILL_RUNNING: &str = "spanbus.still_running";
/// A piece of a streamed reply, which says little apart from its call, and so stays with that.
const CHUNK_EVENT: &[u8] = b"gen_ai.content.chunk";

const POINT_WAIT: Duration = Duration::from_secs(3);
/// A look reads every held span.
const BETWEEN_LOOKS: Duration = Duration::from_secs(1);
const MAX_REPORTS_PER_LOOK: usize = 1000;

impl OpenSpans {
    /// How long until a [`tick`](Self::tick) may have something to give out.
    pub fn due_in(&self) -> Option<Duration> {
        let is_ever_due = !self.held.is_empty() && self.holding != Holding::PointsForGood;
        is_ever_due.then(|| self.next_due.max(self.last_look + BETWEEN_LOOKS).saturating_sub(event_time()))
    }

    /// Gives out the point events and the reports that are due.
    pub fn tick(&mut self, out: &mut impl FnMut(Assembled<'_>)) {
        if self.due_in() != Some(Duration::ZERO) {
            return;
        }
        let now = event_time();
        (self.last_look, self.next_due) = (now, Duration::MAX);
        let first_report = self.link.0.options.still_running_after.unwrap_or(Duration::MAX);
        let mut to_report = Vec::new();
        for span in self.held.values_mut().filter(|span| span.start().is_live()) {
            let started = Duration::from_micros(span.start().timestamp());
            let age = now.saturating_sub(started);
            if age >= POINT_WAIT {
                self.held_bytes -= span.let_points_go(out);
            } else if span.events.len() > 1 {
                self.next_due = self.next_due.min(started + POINT_WAIT);
            }
            let next_report = |span: &Held| first_report.max(span.reported_at.saturating_mul(2));
            if age >= next_report(span) && span.start().is_sampled() && to_report.len() < MAX_REPORTS_PER_LOOK
            {
                span.reported_at = age;
                to_report.push((span.sequence, span.start().to_owned()));
            }
            if span.start().is_sampled() {
                self.next_due = self.next_due.min(started.saturating_add(next_report(span)));
            }
        }
        if !to_report.is_empty() {
            to_report.sort_unstable_by_key(|(sequence, _)| *sequence);
            let so_far = self.link.0.recordings.so_far();
            for (_, start) in to_report {
                report(&so_far(start), now, &self.link, out);
            }
        }
    }

    /// Gives out the point events of every open span.
    pub fn flush(&mut self, out: &mut impl FnMut(Assembled<'_>)) {
        if self.holding == Holding::PointsBriefly {
            let mut spans: Vec<_> = self.held.values_mut().filter(|span| span.events.len() > 1).collect();
            spans.sort_unstable_by_key(|span| span.sequence);
            for span in spans {
                self.held_bytes -= span.let_points_go(out);
            }
        }
    }

    /// For the shutdown of a sink that has sent the starts: reports each span that has recorded anything since.
    pub fn report_recorded(&mut self, out: &mut impl FnMut(Assembled<'_>)) {
        let (now, link) = (event_time(), self.link.clone());
        self.finish(&mut |unfinished| {
            if let Assembled::Span(span) = unfinished
                && span.start.map(FlatEvent::to_owned) != Some(span.event.to_owned())
            {
                report(&span.event.to_owned(), now, &link, out);
            }
        });
    }
}

impl Held {
    /// Returns by how many bytes it has shrunk.
    fn let_points_go(&mut self, out: &mut impl FnMut(Assembled<'_>)) -> usize {
        if self.points().all(|point| point.name() == CHUNK_EVENT) {
            return 0;
        }
        let mut kept = Chunk::default();
        kept.push_flat(self.start());
        for point in self.points() {
            if point.name() == CHUNK_EVENT { kept.push_flat(point) } else { out(Assembled::Loose(point)) }
        }
        let bytes_before = self.bytes();
        // A copy has no spare room, so it cannot be the larger.
        self.events = kept.clone();
        bytes_before - self.bytes()
    }
}

fn report(span: &OwnedEvent, now: Duration, link: &Link, out: &mut impl FnMut(Assembled<'_>)) {
    let age = now.saturating_sub(span.timestamp());
    let rounded = humantime::format_duration(Duration::from_secs(age.as_secs()));
    let mut fields = Payload::new();
    fields.insert("level", "warn");
    fields.insert("message", &format!("{} is still running after {rounded}", span.name()));
    fields.insert("span.name", span.name());
    fields.insert("span.age_ms", &(age.as_millis() as u64));
    link.0.queue.count_made_event();
    for event in Chunk::of(&event_about(span, STILL_RUNNING, age, fields)).records() {
        out(Assembled::Loose(event));
    }
}
