//! What is done with each assembled span and event: through the emitters, into a batch.
//!
//! Every event that comes in is answered for once. It goes with the record that stands for it, or
//! counts as skipped where there is none.

use spanbus::Library;
use spanbus::internal::flat::FlatEvent;
use spanbus_genai::keys;
use spanbus_sink::internal::assembly::{Assembled, FlatSpan};
use spanbus_sink::internal::stage::{Link, PerSource};

use crate::batch::{Batches, RecordCount, Target};
use crate::emit::{Chain, Results};
use crate::logs::Logs;
use crate::map::span::Survey;
use crate::meters::Meters;
use crate::scores::Scores;

pub(crate) struct Pipeline {
    pub(crate) link: Link,
    pub(crate) chain: Chain,
    pub(crate) spans: Option<Batches>,
    pub(crate) logs: Logs,
    pub(crate) meters: Meters,
    pub(crate) results: Results,
    pub(crate) libraries: PerSource<Option<Library>>,
    /// For a backend that takes results by an API of its own, and not as logs.
    pub(crate) scores: Option<Scores>,
    /// Events that no record stands for, which are not yet in the sink's counts.
    pub(crate) skipped: u64,
}

impl Pipeline {
    #[inline(always)]
    pub(crate) fn add(&mut self, assembled: Assembled<'_>) {
        match assembled {
            Assembled::Started(event) => {
                if self.chain.watches_starts() {
                    self.chain.start(event);
                    self.pass_on_logs(0);
                }
            }
            Assembled::Span(span) => self.span(&span),
            Assembled::Loose(event) => self.loose(event),
            Assembled::Forgotten((_, span_id)) => self.chain.forget(span_id),
        }
    }

    fn span(&mut self, span: &FlatSpan<'_>) {
        let (survey, is_failure) = (&Survey::of(span.event), span.event.error().is_some());
        if survey.has_twin {
            // The application's tracer exports this span, and knows nothing of the bus's point events.
            self.skipped += span.event_count - span.points.clone().count() as u64;
            return span.points.clone().for_each(|point| self.loose(point));
        }
        let draft = self.chain.end(span, survey);
        let mut events = span.event_count;
        if self.chain.has_logs() {
            // One event goes with the first log, so that the counts show it if that is lost.
            let for_log = u64::from(self.logs.are_sent() && events > 1);
            events -= for_log;
            self.pass_on_logs(for_log);
        }
        match &mut self.spans {
            Some(batches) if draft.has_spans() => {
                if batches.admits(is_failure, events) {
                    batches.add(library_of(span.event, &mut self.libraries), is_failure, |out| RecordCount {
                        records: self.chain.write(out, span, survey, &draft),
                        events,
                    });
                }
            }
            _ => self.skipped += events,
        }
        for point in span.points.clone().filter(|point| is_result(*point)) {
            self.results.add(point, 0);
        }
    }

    fn loose(&mut self, event: FlatEvent<'_>) {
        if is_result(event) {
            self.results.add(event, 1);
        } else if self.logs.are_sent() {
            let library = library_of(event, &mut self.libraries);
            self.logs.add(self.chain.loose(&event.to_owned()), library, 1, &self.link);
        } else {
            self.skipped += 1;
        }
    }

    /// Passes on the logs that the emitters have made. The first stands for `events` of the bus's.
    fn pass_on_logs(&mut self, mut events: u64) {
        for record in self.chain.take_logs() {
            self.logs.add(record, None, std::mem::take(&mut events), &self.link);
        }
        self.skipped += events;
    }

    fn emit_results(&mut self) {
        for batch in self.results.take_batches() {
            self.chain.evaluations(&batch);
            let mut events = batch.loose_events;
            if let Some(scores) = &self.scores {
                // A backend takes a score only for a span that it has.
                if let Some(spans) = &mut self.spans {
                    spans.send_all();
                }
                for result in batch.events.events() {
                    let own = events.min(1);
                    if scores.send(&result.to_owned(), own) {
                        events -= own;
                    }
                }
            }
            self.pass_on_logs(events);
        }
    }

    /// Brings the counts and the pressure up to date. It takes locks, so it is called once for a chunk.
    pub(crate) fn catch_up(&mut self) {
        if self.results.len() >= self.link.batch_spans() {
            self.emit_results();
        }
        if self.skipped > 0 {
            self.link.count(|counts| counts.skipped += std::mem::take(&mut self.skipped));
        }
        if let Some(batches) = &mut self.spans {
            batches.check_pressure();
        }
        self.logs.check_pressure();
    }

    pub(crate) fn send_all(&mut self) {
        self.emit_results();
        if let Some(batches) = &mut self.spans {
            batches.send_all();
        }
        self.logs.send_all(&self.link);
        self.catch_up();
    }

    /// Also sends the metrics, and flushes the application's exporter. Says whether that went well.
    pub(crate) fn flush(&mut self, last: bool) -> bool {
        self.send_all();
        (self.meters.flush)(last);
        match self.spans.as_ref().map(|batches| &batches.target) {
            Some(Target::Own(own)) => own.flush(&self.link),
            _ => true,
        }
    }
}

fn is_result(event: FlatEvent<'_>) -> bool {
    event.name() == keys::EVALUATION_EVENT.as_bytes()
}

#[inline]
fn library_of<'a>(event: FlatEvent<'_>, known: &'a mut PerSource<Option<Library>>) -> Option<&'a Library> {
    let source = event.source()?;
    known.get(source, || source.library()).as_ref()
}
