//! Choosing emitters, their order, and the built-in ones.

use std::sync::{Arc, Mutex};

use opentelemetry::KeyValue;
use opentelemetry_sdk::metrics::data::{AggregatedMetrics, MetricData};
use spanbus::{Context, ErrorInfo, Subscriber, context, run_with_context};
use spanbus_genai::*;
use spanbus_loopback::feed;
use spanbus_otel::emit::{Category, Emission, EmitError, Emitter, EmitterSpec, Emitters, Mode};

use crate::genai::model_call;
use crate::{LONG, Memory, env, words};

type Calls = Arc<Mutex<Vec<String>>>;

/// Notes each call, and fails as its name says.
struct Probe(&'static str, Calls);

impl Probe {
    fn note(&self, call: &str, emission: &mut Emission<'_>) -> Result<(), EmitError> {
        self.1.lock().unwrap().push(format!("{call}:{}", self.0));
        emission.set_attribute(KeyValue::new(format!("{call}.{}", self.0), true));
        assert_ne!(self.0, "panics");
        if self.0 == "fails" { Err("on purpose".into()) } else { Ok(()) }
    }
}

impl Emitter for Probe {
    fn handles(&self, _: &Invocation) -> bool {
        self.0 != "declines"
    }
    fn on_start(&mut self, emission: &mut Emission<'_>) -> Result<(), EmitError> {
        self.note("start", emission)
    }
    fn on_end(&mut self, emission: &mut Emission<'_>) -> Result<(), EmitError> {
        self.note("end", emission)
    }
    fn on_error(&mut self, _: &ErrorInfo, emission: &mut Emission<'_>) -> Result<(), EmitError> {
        self.note("error", emission)
    }
    fn on_evaluation_results(
        &mut self,
        results: &[EvaluationResult],
        emission: &mut Emission<'_>,
    ) -> Result<(), EmitError> {
        self.note(&format!("results{}", results.len()), emission)
    }
}

fn probe(name: &'static str, category: Category, calls: &Calls) -> EmitterSpec {
    let calls = calls.clone();
    EmitterSpec::new(name, category, move |_| Ok(Probe(name, calls.clone())))
}

fn linked() -> EmitterSpec {
    probe("linked", Category::Metrics, &Calls::default())
}
spanbus_otel::register_emitter!(linked);

/// The emitters that `variables` choose, but for the two for evaluations, or the error.
fn chosen(variables: &[(&str, &str)]) -> String {
    let span = |name| probe(name, Category::Span, &Calls::default());
    let own = [
        span("a"),
        span("b"),
        span("first").mode(Mode::Prepend),
        span("sole").mode(Mode::ReplaceCategory),
        span("compat").replaces_when_alone(),
        span("early").before("span"),
        span("late").after("a").after("absent"),
        span("loop").before("a").after("late"),
    ];
    let variables = variables
        .iter()
        .map(|(suffix, value)| (format!("OTEL_INSTRUMENTATION_GENAI_EMITTERS{suffix}"), value))
        .collect();
    let names = |emitters: Emitters| {
        emitters
            .list()
            .into_iter()
            .map(|(_, name)| name)
            .collect::<Vec<_>>()
            .join(" ")
            .replace(" evaluation_metrics evaluation_events", "")
    };
    Emitters::from_env(&variables, &own)
        .map_or_else(|error| error.to_string().split_once("): ").unwrap().1.to_owned(), names)
}

#[test]
fn each_baseline_directive_and_mode_gives_its_emitters() {
    let cases: &[(&[(&str, &str)], &str)] = &[
        (&[], "span"),
        (&[("", "span_metric")], "span metrics"),
        (&[("", " SPAN_METRIC_EVENT , Linked,")], "span metrics linked content_events"),
        (&[("", "a,first")], "first span a"),
        (&[("", "span,sole")], "sole"),
        (&[("", "compat")], "compat"),
        (&[("", "span,compat")], "span compat"),
        (&[("", "late,a,early")], "a late early span"),
        (&[("_SPAN", "append:a,b")], "span a b"),
        (&[("_SPAN", "Prepend: a, b")], "a b span"),
        (&[("_SPAN", "replace:a,b")], "a b"),
        (&[("_SPAN", "replace-category:a")], "a"),
        (&[("", "a,b"), ("_SPAN", "replace-same-name:a,first")], "span a b first"),
        (&[("_SPAN", "first; append:a")], "first span a"),
        (
            &[("", "span_metric"), ("_METRICS", "replace:"), ("_CONTENT_EVENTS", "content_events")],
            "span content_events",
        ),
        (&[("_EVALUATION", "replace:evaluation_events")], "span evaluation_events"),
        (&[("_SPAN", "append:linked")], "`linked` is an emitter of the category Metrics, not Span"),
        (
            &[("_SPAN", "add:a")],
            "expected one of append, prepend, replace, replace-category, replace-same-name, not `add`",
        ),
        (&[("", "a,late,loop")], "the `before` and `after` hints form a cycle among a, late, loop"),
    ];
    for (variables, expected) in cases {
        assert_eq!(chosen(variables), *expected, "{variables:?}");
    }
    assert!(
        chosen(&[("", "nope")])
            .starts_with("no emitter is named `nope`; the known ones are a, b, compat, content_events,")
    );
}

#[test]
fn any_directives_give_each_emitter_once_with_its_hints_kept() {
    let (mut random, mut accepted) = (fastrand::Rng::with_seed(6), 0);
    let pieces = [
        "append:",
        "prepend:",
        "replace:",
        "replace-same-name:",
        "a,",
        "b,",
        "late,",
        "early,",
        "span,",
        "first,",
        ";",
        ";",
        " ",
        "é",
    ];
    for _ in 0..3000 {
        let text: String = (0..random.usize(..8)).map(|_| pieces[random.usize(..pieces.len())]).collect();
        let chosen = chosen(&[("_SPAN", &text)]);
        if !chosen.contains('`') {
            let names: Vec<_> = chosen.split(' ').collect();
            let place = |name: &str| names.iter().position(|known| *known == name);
            assert!(
                names.iter().enumerate().all(|(index, name)| place(name) == Some(index)),
                "{text}: {chosen}"
            );
            assert!(
                [("a", "late"), ("early", "span")]
                    .iter()
                    .all(|(one, then)| place(one).zip(place(then)).is_none_or(|(one, then)| one < then)),
                "{text}: {chosen}"
            );
            accepted += 1;
        }
    }
    assert!(accepted > 500);
}

fn metrics(memory: &Memory) -> Vec<String> {
    let exported = memory.metrics.get_finished_metrics().unwrap();
    let mut lines = Vec::new();
    for metric in exported[0].scope_metrics().flat_map(|scope| scope.metrics()) {
        let mut line = |value: String, attributes: Vec<&KeyValue>| {
            let mut attributes: Vec<_> = attributes.into_iter().cloned().collect();
            attributes.sort_by(|one, other| one.key.cmp(&other.key));
            lines.push(format!("{} {value} {}", metric.name(), words(&attributes)).replace("gen_ai.", ""));
        };
        match metric.data() {
            AggregatedMetrics::U64(MetricData::Sum(sum)) => sum
                .data_points()
                .for_each(|point| line(point.value().to_string(), point.attributes().collect())),
            AggregatedMetrics::U64(MetricData::Histogram(all)) => all
                .data_points()
                .for_each(|point| line(format!("sum={}", point.sum()), point.attributes().collect())),
            AggregatedMetrics::F64(MetricData::Histogram(all)) => {
                all.data_points().for_each(|point| {
                    line(format!("to={}", point.bounds().last().unwrap()), point.attributes().collect())
                });
            }
            other => panic!("{other:?}"),
        }
    }
    lines.sort();
    lines
}

#[test]
fn categories_run_in_order_and_a_failing_emitter_stops_no_other() {
    let (emitters, calls) = (Emitters::new(), Calls::default());
    let specs = [
        probe("span2", Category::Span, &calls),
        probe("content", Category::ContentEvents, &calls),
        probe("fails", Category::Metrics, &calls),
        probe("panics", Category::Metrics, &calls),
        probe("declines", Category::Metrics, &calls),
        probe("llm", Category::Evaluation, &calls).only([Kind::Llm]),
        probe("evaluation", Category::Evaluation, &calls),
    ];
    specs.into_iter().for_each(|spec| emitters.add(spec).unwrap());
    let memory = Memory::of(
        |sink| sink.emitters(emitters),
        || {
            let tool = ToolCall::new("t").operation().start();
            let closed = tool.context().clone();
            tool.fail("no");
            submit_evaluations(&closed, &[EvaluationResult::new("a"), EvaluationResult::new("b")]);
        },
    );
    let expected = "start:span2 start:fails start:panics start:content error:evaluation error:fails error:panics error:content error:span2 results2:llm results2:evaluation";
    assert_eq!(calls.lock().unwrap().join(" "), expected);
    assert!(
        ["start.content=true", "error.evaluation=true", "error.span2=true"]
            .iter()
            .all(|word| words(&memory.spans()[0].attributes).contains(word))
    );
    assert_eq!(
        metrics(&memory),
        ["genai.emitter.errors 2 emitter=fails", "genai.emitter.errors 2 emitter=panics"]
    );
}

#[test]
fn emitters_come_and_go_while_the_sink_runs() {
    let (emitters, calls) = (Emitters::new(), Calls::default());
    let (_memory, sink) = Memory::sink(|sink| sink.emitters(emitters.clone()));
    let run = || assert!((feed(&sink, || model_call(false)), sink.flush(LONG).wait(LONG)).1);
    run();
    emitters.add(probe("guest", Category::Metrics, &calls)).unwrap();
    run();
    assert!(emitters.remove("GUEST") && !emitters.remove("guest"));
    run();
    assert_eq!(*calls.lock().unwrap(), ["start:guest", "end:guest"]);
    assert!(
        emitters.add(probe("selfish", Category::Span, &calls).before("selfish")).is_err()
            && emitters.list().len() == 3
    );
}

#[test]
fn built_in_emitters_make_metrics_without_ids_and_one_log_per_captured_call() {
    let variables = env(&[
        ("OTEL_INSTRUMENTATION_GENAI_EMITTERS", "span_metric_event"),
        ("OTEL_GENAI_EVALUATION_EVENT_LEGACY", "1"),
    ]);
    let memory = Memory::of(
        |sink| sink.env(&variables).unwrap().emitters(Emitters::from_env(&variables, &[]).unwrap()),
        || {
            let task =
                || Task::new("t").operation().run(|| ([true, false].map(model_call), Context::current()).1);
            let agent = || AgentInvocation::new("a").agent_id("a1").operation().run(task);
            let closed = run_with_context(context! { "userId" => "ada" }, || {
                Workflow::new("w").id("w1").operation().run(agent)
            });
            submit_evaluations(
                &closed,
                &[
                    EvaluationResult::new("Bias").score(0.1).label("pass"),
                    EvaluationResult::new("length").score(9.0),
                ],
            );
        },
    );
    let call = "operation.name=chat provider.name=p request.model=m";
    let expected = [
        "agent.duration to=5242.88 agent.name=a operation.name=invoke_agent workflow.name=w".into(),
        format!("client.operation.duration to=81.92 {call}"),
        format!("client.operation.time_to_first_chunk to=81.92 {call}"),
        format!("client.token.usage sum=10 {call} token.type=output"),
        format!("client.token.usage sum=20 {call} token.type=input"),
        "evaluation.bias to=1 agent.name=a evaluation.name=Bias evaluation.passed=true".into(),
        "evaluation.score to=10000 agent.name=a evaluation.name=length".into(),
        "task.duration to=5242.88 agent.name=a operation.name=task task.name=t workflow.name=w".into(),
        "workflow.duration to=5242.88 operation.name=invoke_workflow workflow.name=w".into(),
    ];
    assert_eq!(metrics(&memory), expected);
    let logs = memory.logs();
    let names: Vec<_> =
        logs.iter().map(|log| log.event_name().unwrap().trim_start_matches("gen_ai.")).collect();
    assert_eq!(
        names,
        [
            "client.inference.operation.details",
            "evaluation.result",
            "evaluation",
            "evaluation.result",
            "evaluation"
        ]
    );
    assert_eq!(logs[0].trace_context().unwrap().span_id, memory.spans()[0].span_context.span_id());
    assert!(logs[0].attributes_iter().any(|(key, value)| key.as_str() == "gen_ai.input.messages"
        && matches!(value, opentelemetry::logs::AnyValue::ListAny(_))));
    for key in [
        "evaluation.score.value",
        "evaluation.score.label",
        "evaluation.score.units",
        "evaluation.passed",
        "evaluation.executed",
        "agent.id",
        "workflow.id",
    ] {
        assert!(
            logs[1].attributes_iter().any(|(known, _)| known.as_str() == format!("gen_ai.{key}")),
            "{key}"
        );
    }
}

fn with_every_emitter(sink: spanbus_otel::OtelSink) -> spanbus_otel::OtelSink {
    let variables = env(&[("OTEL_INSTRUMENTATION_GENAI_EMITTERS", "span_metric_event")]);
    sink.emitters(Emitters::from_env(&variables, &[]).unwrap())
}

fn input_tokens(memory: &Memory) -> String {
    let line = metrics(memory).into_iter().find(|line| line.ends_with("token.type=input")).unwrap();
    line.split(' ').nth(1).unwrap().to_owned()
}

#[test]
fn metrics_count_the_traces_that_tail_sampling_drops() {
    let tail = spanbus_sink::TailSampling::new(spanbus::Sampler::NEVER);
    let memory = Memory::of(
        |sink| with_every_emitter(sink).options(|options| options.tail_sampling(Some(tail))),
        || [true, false, false].map(model_call),
    );
    assert_eq!((memory.spans().len(), memory.logs().len(), input_tokens(&memory).as_str()), (0, 0, "sum=30"));
}

#[test]
fn a_call_that_two_layers_report_counts_its_tokens_once() {
    let call = || LlmInvocation::new("m").provider("p").operation();
    let memory = Memory::of(with_every_emitter, || {
        call().run(|| {
            spanbus::Operation::new("POST").run(|| model_call(false));
            set_tokens(Tokens::new().input(10).output(5));
        });
        // A tool's own call is another request, even inside a model call.
        call().run(|| {
            ToolCall::new("t").operation().run(|| model_call(false));
            set_tokens(Tokens::new().input(100));
        });
    });
    assert_eq!(input_tokens(&memory), "sum=120");
}

#[test]
fn content_events_are_the_one_place_for_the_content_of_calls_agents_and_workflows() {
    let memory = Memory::of(with_every_emitter, || {
        Workflow::new("w").capture(true).operation().run(|| {
            set_input("goal");
            AgentInvocation::new("a").capture(true).operation().run(|| (set_input("task"), model_call(true)));
        });
    });
    let names: Vec<_> = memory.logs().iter().map(|log| log.event_name().unwrap()).collect();
    assert_eq!(
        names,
        ["inference", "agent", "workflow"].map(|of| format!("gen_ai.client.{of}.operation.details"))
    );
    let (spans, logs) = (format!("{:?}", memory.spans()), format!("{:?}", memory.logs()));
    for text in ["\"goal", "\"task", "\"question"] {
        assert!(logs.contains(text) && !spans.contains(text), "{text}");
    }
}
