//! Whole spans and whole traces.

use std::io::Write;
use std::marker::PhantomData;
use std::time::Duration;

use spanbus::testing::capture;
use spanbus::{Context, Operation, SinkReport, Span, Subscriber, emit, payload};
use spanbus_sink::conformance::{self, Memory};
use spanbus_sink::{Batch, ExportError, Exporter, Item, Options, Record, Sink, Trace, WholeSpan};

const LONG: Duration = Duration::from_secs(60);

trait Show: Item + Sync {
    fn show(&self) -> String;
}

fn span(span: &WholeSpan) -> String {
    let marks = "·".repeat(span.point_events().len()) + if span.is_unfinished() { "?" } else { "" };
    format!("{}{marks}", span.event().name().escape_debug())
}

impl Show for Record {
    fn show(&self) -> String {
        self.as_span().map_or("·".into(), span)
    }
}

impl Show for Trace {
    fn show(&self) -> String {
        let parent = |index: Option<usize>| index.map_or(String::new(), |index| format!("<{index}"));
        let spans: Vec<_> = self
            .spans()
            .iter()
            .zip(self.parents())
            .map(|(whole, index)| span(whole) + &parent(index))
            .collect();
        format!("[{}{}]", spans.join(" "), "·".repeat(self.loose_events().len()))
    }
}

struct Shows<T>(Memory, PhantomData<T>);

impl<T: Show> Exporter for Shows<T> {
    type Item = T;

    fn export(&mut self, batch: &mut Batch<'_, T>) -> Result<(), ExportError> {
        Ok(batch.items().iter().try_for_each(|item| write!(self.0, "{} ", item.show()))?)
    }
}

fn sink<T: Show>(options: Options) -> (Sink, impl Fn() -> String) {
    let memory = Memory::default();
    (Sink::new("test", Shows::<T>(memory.clone(), PhantomData), options), move || {
        memory.text().trim_end().to_owned()
    })
}

/// What comes out by shutdown. Spans that `work` returns are still open then.
fn assembled<T: Show>(options: Options, work: impl FnOnce() -> Vec<Span>) -> (String, SinkReport) {
    let (sink, shown) = sink::<T>(options);
    let (_open, captured) = capture(work);
    captured.events().iter().for_each(|event| sink.on_event(event));
    assert!(sink.shutdown(LONG).wait(LONG));
    let report = sink.report().unwrap();
    assert_eq!((report.total(), report.pending), (captured.events().len() as u64, 0));
    (shown(), report)
}

fn start(name: &'static str, parent: &Span) -> Span {
    Operation::new(name).parent(parent.context().clone()).start()
}

#[test]
fn span_and_trace_sinks_conform_with_and_without_a_worker() {
    for options in [Options::new(), Options::new().worker_thread(false)] {
        conformance::check(|| sink::<Record>(options.clone()));
        conformance::check(|| sink::<Trace>(options.clone()));
    }
}

#[test]
#[should_panic(expected = "broken promise: flush delivers every kind of span")]
fn conformance_fails_a_sink_that_loses_spans() {
    conformance::check(|| (sink::<Record>(Options::new()).0, String::new));
}

#[test]
#[should_panic(expected = "`case.2.17.` did not arrive")]
fn conformance_fails_a_sink_that_loses_one_span_among_many_of_like_names() {
    conformance::check(|| {
        let (sink, shown) = sink::<Record>(Options::new());
        (sink, move || shown().replace("case.2.17.", ""))
    });
}

#[test]
fn spans_come_with_their_points_and_open_ones_as_unfinished() {
    let work = || {
        let root = Operation::new("root").start();
        let closed =
            root.run(|| Operation::new("done").run(|| (emit("a", payload! {}), Context::current()).1));
        closed.emit("late", payload! {});
        root.context().emit("b", payload! {});
        vec![start("child", &root), root]
    };
    assert_eq!(assembled::<Record>(Options::new(), work).0, "done· · child? root·?");
    assert_eq!(assembled::<Trace>(Options::new(), work).0, "[·] [root·? done·<0 child?<0]");
}

#[test]
fn a_trace_comes_when_its_root_closes_and_stragglers_follow_together() {
    let (shown, _) = assembled::<Trace>(Options::new(), || {
        let (root, other) = (Operation::new("root").start(), Operation::new("other").start());
        let (first, straggler) = (start("first", &root), start("straggler", &root));
        [start("second", &root), first, root, start("inner", &straggler), other, straggler]
            .into_iter()
            .for_each(Span::finish);
        Vec::new()
    });
    assert_eq!(shown, "[root first<0 second<0] [other] [straggler inner<0]");
}

#[test]
fn too_many_open_spans_cost_the_oldest_only_their_start() {
    let (shown, report) = assembled::<Record>(Options::new().open_spans(2), || {
        let start = |name| {
            Some(Operation::new(name).start())
                .inspect(|span| span.context().emit("point", payload! {}))
                .unwrap()
        };
        ["a", "b", "c"].map(start).into_iter().for_each(Span::finish);
        Vec::new()
    });
    assert_eq!((shown.as_str(), report.dropped), ("· a b· c·", 1));
}

#[test]
fn point_events_past_a_spans_limits_go_ahead_as_loose_ones() {
    let logs = |lines: usize, bytes: usize| {
        let (shown, report) = assembled::<Record>(Options::new(), || {
            Operation::new("worker")
                .run(|| (0..lines).for_each(|_| emit("line", payload! { "text" => "x".repeat(bytes) })));
            Vec::new()
        });
        assert_eq!((report.delivered, report.dropped), (lines as u64 + 2, 0));
        let (loose, held) = shown.split_once("worker").unwrap();
        (loose.matches('·').count(), held.matches('·').count())
    };
    assert_eq!(logs(12_000, 1), (2_000, 10_000));
    assert_eq!(logs(30, 200_000), (20, 10));
}

#[test]
fn any_interleaving_gives_each_span_once_and_counts_every_event() {
    for seed in 0..200 {
        let mut random = fastrand::Rng::with_seed(seed);
        let (mut started, limit) = (0, if seed % 2 == 0 { 1000 } else { 4 });
        let (shown, report) = assembled::<Trace>(Options::new().open_spans(limit), || {
            let mut open: Vec<Span> = Vec::new();
            for _ in 0..60 {
                match (random.u8(..6), random.usize(..open.len().max(1))) {
                    (0..2, at) if !open.is_empty() => open.swap_remove(at).finish(),
                    (2, at) if !open.is_empty() => open[at].context().emit("point", payload! {}),
                    (choice, at) => {
                        started += 1;
                        open.push(
                            open.get(at)
                                .filter(|_| choice != 3)
                                .map_or_else(|| Operation::new("s").start(), |parent| start("s", parent)),
                        );
                    }
                }
            }
            open.into_iter().for_each(Span::finish);
            Vec::new()
        });
        assert_eq!(shown.matches('s').count(), started, "seed {seed}");
        assert!(limit == 4 || report.dropped == 0, "seed {seed}");
    }
}

fn tail(slow: Duration) -> Options {
    Options::new().tail_sampling(Some(spanbus_sink::TailSampling::new(spanbus::Sampler::NEVER).slow(slow)))
}

#[test]
fn tail_sampling_keeps_whole_the_traces_that_failed_were_slow_or_are_unfinished() {
    let work = || {
        let [fine, failing, open] = ["fine", "failing", "open"].map(|name| Operation::new(name).start());
        [start("early", &failing), start("child", &fine), fine].into_iter().for_each(Span::finish);
        start("bad", &failing).fail("no");
        let late = failing.context().clone();
        failing.finish();
        late.emit("evaluation", payload! {});
        vec![open]
    };
    let (shown, report) = assembled::<Trace>(tail(LONG), work);
    assert_eq!((shown.as_str(), report.skipped), ("[failing early<0 bad<0] [·] [open?]", 4));
    assert!(assembled::<Trace>(tail(Duration::ZERO), work).0.starts_with("[fine child<0]"));
}

#[test]
fn tail_sampling_past_its_memory_keeps_the_oldest_traces() {
    let (shown, report) = assembled::<Record>(tail(LONG).queue_bytes(50_000).worker_thread(false), || {
        (0..1000).map(|_| Operation::new("s").start()).collect::<Vec<_>>().into_iter().for_each(Span::finish);
        Vec::new()
    });
    assert!(report.skipped > 0 && shown.matches('s').count() as u64 == 1000 - report.skipped / 2, "{report}");
}

#[test]
fn tail_sampling_keeps_a_request_whose_spawned_child_fails_after_it_has_closed() {
    let (shown, report) = assembled::<Record>(tail(LONG), || {
        let request = Operation::new("request").run(spanbus::Context::current);
        Operation::new("fine").run(|| ());
        Operation::new("spawned").parent(request).start().fail("no");
        Vec::new()
    });
    assert_eq!((shown.as_str(), report.skipped), ("request spawned", 2));
}
