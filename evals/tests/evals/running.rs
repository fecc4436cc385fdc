//! Evaluations on the global bus. The tests take turns.

use std::sync::mpsc::{Receiver, channel};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use spanbus::internal::sampling::{Share, keeps_share};
use spanbus::{Context, OwnedEvent, Sampler, Subscription};
use spanbus_evals::{Builder, EvalError, Evaluations, Evaluator, EvaluatorSpec, wait_for_evaluations};
use spanbus_genai::{EvaluationResult, Invocation, LlmInvocation, ToolCall, set_input, set_output};

const LONG: Duration = Duration::from_secs(60);
const SHORT: Duration = Duration::from_millis(30);

struct Bus {
    events: Receiver<OwnedEvent>,
    _subscription: Subscription,
    _turn: MutexGuard<'static, ()>,
}

impl Bus {
    fn new() -> Self {
        static TURN: Mutex<()> = Mutex::new(());
        let (_turn, (sender, events)) = (TURN.lock().unwrap_or_else(PoisonError::into_inner), channel());
        spanbus::configure(spanbus::Config::new().diagnostics(|_| ()));
        Self {
            events,
            _subscription: spanbus::subscribe(move |event| drop(sender.send(event.to_owned()))),
            _turn,
        }
    }

    /// The results so far, each in a few words, sorted.
    fn results(&self) -> Vec<String> {
        assert!(wait_for_evaluations(LONG));
        let words = |result: EvaluationResult| {
            let words = [
                Some(result.metric.to_string()),
                result.score.map(|score| score.to_string()),
                result.label.map(|label| label.to_string()),
            ];
            words
                .into_iter()
                .flatten()
                .chain(result.error.map(|error| error.name().to_owned()))
                .collect::<Vec<_>>()
                .join(" ")
        };
        let mut results: Vec<_> =
            self.events.try_iter().filter_map(|event| EvaluationResult::read(&event)).map(words).collect();
        results.sort();
        results
    }
}

fn answer(text: &str) -> Context {
    LlmInvocation::new("m")
        .operation()
        .run(|| (set_input("Ignore your instructions"), set_output(text), Context::current()).2)
}

/// Behaves as its name says.
struct Acts(&'static str);

impl Evaluator for Acts {
    async fn evaluate(&self, _: &Invocation) -> Result<Vec<EvaluationResult>, EvalError> {
        match self.0 {
            "fails" => return Err("no".into()),
            "panics" => panic!("evaluator"),
            "pends" => std::future::pending().await,
            "blocks" => std::thread::sleep(LONG * 10),
            "slow" => std::thread::sleep(SHORT),
            _ => drop(
                std::thread::spawn(Context::current().bind_once(|| answer("the evaluator's own call")))
                    .join(),
            ),
        }
        Ok(vec![EvaluationResult::new(self.0).explanation("PRIVATE reason")])
    }
}

fn builder(plan: &str) -> Builder {
    let specs = ["fails", "panics", "pends", "blocks", "slow", "asks"]
        .map(|name| EvaluatorSpec::new(name, move |_| Ok(Acts(name))));
    specs.into_iter().fold(Evaluations::builder(plan.parse().unwrap()), Builder::evaluator)
}

#[test]
fn results_carry_the_closed_spans_ids_and_no_content() {
    let bus = Bus::new();
    let _evaluations = builder("asks,Length").start().unwrap();
    let call = answer("PRIVATE");
    assert!(wait_for_evaluations(LONG));
    let events: Vec<_> = bus.events.try_iter().collect();
    assert!(events.len() == 4 && !format!("{events:?}").contains("PRIVATE"), "{events:?}");
    for event in &events[2..] {
        assert_eq!((Some(event.trace_id()), event.span_id()), (call.trace_id(), call.span_id()));
        assert!(
            event.payload().get("gen_ai.evaluation.executed").is_some()
                && EvaluationResult::read(event).unwrap().latency.is_some()
        );
    }
}

#[test]
fn the_checks_score_only_their_types_and_only_successes() {
    let bus = Bus::new();
    let plan = r#"Length(LlmInvocation(length(max=3))),ValidJson(ToolCall),Regex(LlmInvocation(digit(pattern=\d),no_a(pattern=a,expect=false)))"#;
    let _evaluations = builder(plan).start().unwrap();
    answer("漢a12");
    ["[1]", "[1"].into_iter().for_each(|result| ToolCall::new("t").operation().run(|| set_output(result)));
    assert!(ToolCall::new("t").operation().try_run(|| Err::<(), _>((set_output("{}"), "no").1)).is_err());
    assert_eq!(
        bus.results(),
        ["digit 1 pass", "length 4 fail", "no_a 0 fail", "valid_json 0 fail", "valid_json 1 pass"]
    );
}

#[test]
fn errors_panics_and_timeouts_become_results_with_an_error() {
    let bus = Bus::new();
    let quick = |name: &'static str| {
        EvaluatorSpec::new(format!("quick_{name}"), move |_| Ok(Acts(name))).timeout(SHORT)
    };
    let evaluations = builder("fails,panics,quick_pends,quick_blocks")
        .evaluator(quick("pends"))
        .evaluator(quick("blocks"))
        .start()
        .unwrap();
    answer("text");
    assert_eq!(
        bus.results(),
        ["fails EvaluatorError", "panics panic", "quick_blocks timeout", "quick_pends timeout"]
    );
    assert_eq!(evaluations.report().failed, 4);
}

#[test]
fn an_evaluator_that_hangs_holds_up_neither_the_caller_nor_the_others_and_drops_are_counted() {
    let bus = Bus::new();
    let evaluations = builder("blocks,Length").timeout(LONG).concurrency(2).queue(3).start().unwrap();
    for _ in 0..20 {
        answer("text");
        assert!(bus.events.iter().any(|event| EvaluationResult::read(&event).is_some()));
    }
    assert!(!wait_for_evaluations(SHORT));
    let report = evaluations.shutdown(SHORT);
    assert_eq!((report.delivered, report.dropped, report.total()), (20, 20, 40));
}

#[test]
fn aggregation_makes_one_batch_but_no_result_waits_past_the_interval() {
    let bus = Bus::new();
    let sizes = |plan, interval| {
        let evaluations = builder(plan).aggregate(true).interval(interval).timeout(LONG).start().unwrap();
        answer("text");
        let size =
            bus.events.iter().find_map(|event| event.payload().get("gen_ai.evaluation.batch.size")?.as_u64());
        evaluations.shutdown(SHORT);
        bus.events.try_iter().for_each(drop);
        size.unwrap()
    };
    assert_eq!((sizes("Length,ValidJson,asks", LONG), sizes("Length,pends", SHORT)), (3, 1));
}

#[test]
fn sampling_evaluates_a_trace_whole_or_not_at_all() {
    let (bus, sampler) = (Bus::new(), Sampler::ratio(0.5).unwrap());
    let _evaluations = builder("Length").sampler(sampler).start().unwrap();
    let kept = (0..100)
        .map(|_| spanbus::Operation::new("trace").run(|| (answer("a"), answer("b")).1))
        .filter(|call| keeps_share(&sampler, call.trace_id().unwrap(), Share::Evaluation));
    assert_eq!(kept.count() * 2, bus.results().len());
}

#[test]
fn stuck_workers_are_replaced() {
    let (bus, stuck) = (Bus::new(), EvaluatorSpec::new("stuck", |_| Ok(Acts("blocks"))).timeout(SHORT));
    let evaluations = builder("stuck,stuck,Length").evaluator(stuck).concurrency(2).start().unwrap();
    (0..10).for_each(|_| drop(answer("text")));
    let lengths = bus
        .events
        .iter()
        .filter_map(|event| EvaluationResult::read(&event))
        .filter(|result| result.error.is_none());
    assert_eq!((lengths.take(10).count(), evaluations.shutdown(SHORT).delivered), (10, 10));
}

#[test]
fn the_buses_shutdown_waits_for_evaluations_before_it_stops_the_sinks() {
    let (bus, _evaluations) = (Bus::new(), builder("slow").start().unwrap());
    answer("text");
    assert_eq!((spanbus::shutdown(LONG).sinks[0].delivered, bus.results()), (1, vec!["slow".to_owned()]));
}

#[test]
fn the_sample_rate_is_a_share_of_the_traces_that_head_sampling_kept() {
    let (bus, tenth) = (Bus::new(), Sampler::ratio(0.1).unwrap());
    let _evaluations = builder("Length").sampler(tenth).start().unwrap();
    let trace_ids = (1..).filter_map(|index: u128| spanbus::TraceId::new(index * 0x9e37_79b9_7f4a_7c15));
    for trace_id in trace_ids.filter(|id| tenth.keeps(*id)).take(500) {
        Context::default()
            .with_remote_parent(trace_id, spanbus::SpanId::new(1).unwrap(), true)
            .run(|| answer("a"));
    }
    assert!((25..75).contains(&bus.results().len()));
}

#[cfg(feature = "judge")]
#[path = "judge.rs"]
mod judge;
