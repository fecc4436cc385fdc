//! Both directions, with both installed. The tests take turns.

use std::sync::{Arc, Mutex, PoisonError};
use std::task::Poll;
use std::time::Duration;

use futures::executor::block_on;
use spanbus::testing::Captured;
use spanbus::{Operation, OwnedEvent, context, emit, payload, run_with_context};
use spanbus_sink::conformance::Memory;
use spanbus_sink::{Batch, ExportError, Exporter, Options, Sink};
use tracing::field::Empty;
use tracing::{Instrument, info, info_span};
use tracing_subscriber::filter::LevelFilter;
use tracing_subscriber::prelude::*;

/// The tree on the bus, and what `tracing`'s own formatter printed.
fn heard(work: impl FnOnce()) -> (String, String) {
    static PRINTED: Mutex<Option<Memory>> = Mutex::new(None);
    let mut printed = PRINTED.lock().unwrap_or_else(PoisonError::into_inner);
    let memory = printed.get_or_insert_with(|| {
        let (memory, format) = (
            Memory::default(),
            tracing_subscriber::fmt::layer().without_time().with_level(false).with_target(false),
        );
        tracing_subscriber::registry()
            .with(spanbus_tracing::layer().with_filter(LevelFilter::INFO))
            .with(format.with_writer(Mutex::new(memory.clone())))
            .init();
        memory
    });
    let (before, events) = (memory.text().len(), Arc::<Mutex<Vec<OwnedEvent>>>::default());
    let kept = events.clone();
    let subscriptions = (
        spanbus::subscribe(move |event| kept.lock().unwrap().push(event.to_owned())),
        spanbus::attach(spanbus_tracing::to_tracing()),
    );
    work();
    drop(subscriptions);
    let tree = Captured::from(events.lock().unwrap().clone()).tree();
    (tree.replace('"', ""), memory.text()[before..].replace('"', ""))
}

async fn pause() {
    let mut paused = false;
    std::future::poll_fn(|task| {
        (
            task.waker().wake_by_ref(),
            if std::mem::replace(&mut paused, true) { Poll::Ready(()) } else { Poll::Pending },
        )
            .1
    })
    .await;
}

#[test]
fn nesting_is_right_both_ways_and_nothing_doubles() {
    let (tree, printed) = heard(|| {
        let innermost =
            || Operation::new("inner").run(|| (info!("theirs"), emit("ours", payload! { "n" => 1 })).0);
        info_span!("top")
            .in_scope(|| Operation::new("outer").run(|| info_span!("middle", k = 2).in_scope(innermost)));
    });
    assert_eq!(
        tree,
        "top\n  outer\n    middle k=2\n      inner\n        · bridge message=theirs level=INFO\n        · ours n=1\n"
    );
    let path = "top:operation{otel.name=outer sentry.name=outer}:middle{k=2}:operation{otel.name=inner sentry.name=inner}:";
    assert_eq!(printed, format!("{path} theirs\n{path} name=ours payload={{n:1}}\n"));
}

#[test]
fn nesting_holds_across_awaits_for_interleaved_users() {
    let request = |user: &'static str| {
        let leaf = || Operation::new("leaf").run_async(|| async { (pause().await, info!("done")).1 });
        let library = async move { (pause().await, leaf().await).1 };
        run_with_context(context! { "user" => user }, || {
            Operation::new("request").run_async(|| async { library.instrument(info_span!("library")).await })
        })
    };
    let (tree, printed) = heard(|| block_on(futures::future::join(request("a"), request("b"))).0);
    assert_eq!(
        tree,
        ["a", "b"]
            .map(|user| format!(
                "request @user={user}\n  library\n    leaf\n      · bridge message=done level=INFO\n"
            ))
            .concat()
    );
    let line = |user| {
        format!(
            "operation{{otel.name=request sentry.name=request context={{user:{user}}}}}:library:operation{{otel.name=leaf sentry.name=leaf context={{user:{user}}}}}: done\n"
        )
    };
    assert_eq!(printed, ["a", "b"].map(line).concat());
}

#[test]
fn fields_get_the_privacy_pass_and_instrument_errors_fail_their_span() {
    #[derive(Debug)]
    #[expect(dead_code)]
    struct Login {
        password: &'static str,
    }
    #[tracing::instrument(err, fields(rows, otel.name = "renamed"))]
    fn query(api_key: &str, prompt: &str, login: Login) -> Result<(), &'static str> {
        tracing::Span::current().record("rows", 3);
        info!(parent: None, "sent Bearer abc123");
        Err("no table")
    }
    let (tree, _) = heard(|| assert!(query("k", "words", Login { password: "p" }).is_err()));
    let expected = "renamed [error error: no table] api_key=[masked] prompt={type:string,length:5} login=Login { password: \\[masked]\\ } rows=3\n  \
        · bridge error=no table level=ERROR\n· bridge message=sent Bearer [masked] level=INFO\n";
    assert_eq!(tree, expected);
}

#[test]
fn a_failed_operation_is_an_error_event_for_tracing() {
    let (_, printed) = heard(|| Operation::new("op").payload(payload! { "n" => 1 }).start().fail("why"));
    assert_eq!(
        printed,
        "operation{otel.name=op sentry.name=op payload={n:1} outcome=error otel.status_code=ERROR}: error=str: why\n"
    );
}

#[test]
fn what_an_exporter_logs_never_feeds_back_even_from_threads_it_starts() {
    struct Chatty;
    impl Exporter for Chatty {
        type Item = OwnedEvent;
        fn export(&mut self, _: &mut Batch<'_, OwnedEvent>) -> Result<(), ExportError> {
            let span = info_span!("http request");
            span.in_scope(|| info!("sending"));
            std::thread::spawn(move || {
                (span.in_scope(|| info!("resolving")), info!(target: "opentelemetry_sdk", "exported"))
            })
            .join()
            .unwrap();
            Ok(())
        }
    }
    let (tree, printed) = heard(|| {
        let _sink = spanbus::attach(Sink::new("chatty", Chatty, Options::new()));
        Operation::new("op").run(|| ());
        spanbus::flush(Duration::from_secs(60));
    });
    assert!(tree == "op\n" && printed.contains("resolving"), "{tree}");
}

#[test]
fn entering_a_span_keeps_the_user_the_operation_and_being_untraced() {
    let (tree, _) = heard(|| {
        let span = info_span!("made early");
        spanbus::Context::current().untraced().run(|| span.in_scope(|| emit("silent", payload! {})));
        let inside = || Operation::new("op").run(|| span.in_scope(|| emit("point", payload! {})));
        run_with_context(context! { "user" => 1 }, || span.in_scope(inside));
    });
    assert_eq!(tree, "made early\n  op @user=1\n    · point\n");
}

#[test]
fn a_span_whose_parent_is_filtered_out_hangs_from_the_nearest_one_that_is_not() {
    let (tree, _) = heard(|| {
        // A later layer, as for another subscriber, must not take this one's place.
        let _other = spanbus_tracing::layer();
        let top = info_span!("top");
        let left_out = tracing::debug_span!(parent: &top, "left out");
        drop(info_span!(parent: &left_out, "explicit"));
        std::thread::scope(|scope| {
            scope.spawn(|| {
                left_out.in_scope(|| (drop(info_span!("entered")), Operation::new("ours").run(|| ())))
            });
        });
    });
    assert_eq!(tree, "top\n  explicit\n  entered\n  ours\n");
}

#[test]
fn a_tracing_span_made_in_an_async_operations_closure_has_it_as_parent_on_both_sides() {
    let (tree, printed) = heard(|| {
        block_on(
            Operation::new("outer").run_async(|| async { info!("hello") }.instrument(info_span!("inner"))),
        );
    });
    assert!(tree.starts_with("outer\n  inner\n    · "), "{tree}");
    assert!(printed.starts_with("operation{otel.name=outer sentry.name=outer}:inner: hello"), "{printed}");
}

#[test]
fn genai_content_on_a_tracing_span_is_withheld_as_a_typed_operations_is() {
    let work = || {
        let span = info_span!(
            "chat",
            gen_ai.tool.definitions = r#"[{"name":"PRIVATE"}]"#,
            gen_ai.system_instructions = ?"PRIVATE rules",
            "gen_ai.prompt.0.content" = %"PRIVATE",
            gen_ai.tool.call.result = Empty,
            gen_ai.request.model = "m",
        );
        span.record("gen_ai.tool.call.result", "PRIVATE result");
        span.in_scope(|| tracing::warn!("cannot use PRIVATE result here"));
    };
    let (tree, _) = heard(work);
    assert!(!tree.contains("PRIVATE") && tree.contains("definitions={type:array,length:1}"), "{tree}");
    assert!(tree.contains("gen_ai.request.model=m") && tree.contains("cannot use [content] here"), "{tree}");
}

#[test]
fn captured_genai_content_in_debug_form_still_loses_its_credentials() {
    let capture =
        |on| spanbus::configure(spanbus::Config::new().privacy(spanbus::Privacy::new().capture_content(on)));
    let (tree, _) = heard(|| {
        capture(true);
        drop(info_span!("tool", gen_ai.tool.call.arguments = ?[("city", "Oslo"), ("password", "hunter2")]));
        capture(false);
    });
    assert!(tree.contains("Oslo") && !tree.contains("hunter2"), "{tree}");
}

#[test]
fn a_span_with_genai_fields_is_a_typed_operation_in_any_spelling() {
    let completed = Arc::new(Mutex::new(Vec::new()));
    let kept = completed.clone();
    heard(|| {
        let _callback =
            spanbus_genai::on_completion(move |done| kept.lock().unwrap().push(done.invocation().clone()));
        let _agent =
            info_span!("run", gen_ai.operation.name = "Agent", gen_ai.agent.name = "helper").entered();
        let call = info_span!(
            "ask",
            gen_ai.system = "openai",
            gen_ai.request.model = %"m",
            gen_ai.input.messages = r#"[{"role":"user","parts":[{"type":"text","content":"hi"}]}]"#,
            gen_ai.usage.prompt_tokens = Empty,
            gen_ai.usage.reasoning_tokens = 2,
            gen_ai.response.finish_reasons = r#"["stop"]"#,
            gen_ai.completion = Empty,
        );
        call.record("gen_ai.usage.prompt_tokens", 7).record("gen_ai.completion", "hello");
    });
    let call = completed.lock().unwrap().remove(0);
    assert_eq!(
        [&call.provider, &call.agent_name].map(|text| text.as_deref()),
        [Some("openai"), Some("helper")]
    );
    assert_eq!(
        (&*call.operation_name, call.tokens),
        ("chat", spanbus_genai::Tokens::new().input(7).reasoning(2))
    );
    assert_eq!(call.content.input_messages, [spanbus_genai::Message::user("hi")]);
    assert_eq!(
        (call.content.output_text().unwrap(), call.finish_reasons.unwrap()),
        ("hello".into(), vec!["stop".into()])
    );
}

#[test]
fn each_sign_of_failure_fails_its_span_and_a_reply_that_never_came_cancels_it() {
    let (tree, _) = heard(|| {
        info_span!("status", otel.status_code = Empty, otel.status_message = "it broke")
            .record("otel.status_code", "ERROR");
        drop(info_span!("type", "error.type" = "timeout"));
        drop(info_span!("handled", "error.type" = "timeout", otel.status_code = "OK"));
        drop(info_span!("tool", gen_ai.tool.name = "t", gen_ai.tool.call.outcome = "error"));
        drop(info_span!("refused", gen_ai.request.model = "m", http.response.status_code = 401));
        let _run = info_span!("run", gen_ai.agent.name = "a").entered();
        drop(info_span!("dropped", gen_ai.request.model = "m", gen_ai.usage.completion_tokens = Empty));
    });
    let heads: Vec<_> = tree.lines().map(|line| line.split_inclusive(']').next().unwrap().trim()).collect();
    assert_eq!(heads[..2], ["status [error error: it broke]", "type [error timeout]"]);
    assert!(heads[2].starts_with("handled error.type="), "{tree}");
    assert_eq!(
        heads[3..],
        ["tool [error error]", "refused [error 401]", "run [cancelled]", "dropped [cancelled]"]
    );
}

#[test]
fn a_run_with_no_parent_stays_in_the_trace_only_if_that_is_asked_for() {
    for (keep, expected) in [(false, "\nrun "), (true, "\n  run ")] {
        let (tree, _) = heard(|| {
            let own = tracing_subscriber::registry().with(spanbus_tracing::layer().keep_runs_whole(keep));
            let run = || drop(info_span!(parent: None, "run", gen_ai.agent.name = "a"));
            tracing::subscriber::with_default(own, || Operation::new("request").run(run));
        });
        assert!(tree.contains(expected), "{tree}");
    }
}

#[test]
fn a_frameworks_debug_logs_are_content() {
    let (tree, _) = heard(|| {
        let own = tracing_subscriber::registry().with(spanbus_tracing::layer().content_target("app::llm"));
        tracing::subscriber::with_default(own, || {
            tracing::trace!(target: "rig::completions", "request: PRIVATE");
            tracing::debug!(target: "rig_agent::tool", args = "PRIVATE", reply = ?["PRIVATE"], turn = 2);
            tracing::debug!(target: "app::llm", "PRIVATE");
            tracing::debug!(target: "rigid", "public");
        });
    });
    assert!(!tree.contains("PRIVATE") && tree.contains("turn=2") && tree.contains("public"), "{tree}");
}

/// The tree on the bus, from a layer that takes every level.
fn heard_at_every_level(work: impl FnOnce()) -> String {
    let subscriber = tracing_subscriber::registry().with(spanbus_tracing::layer());
    heard(|| tracing::subscriber::with_default(subscriber, work)).0
}

#[test]
fn messages_and_fields_lose_their_quotes_of_content_at_every_level() {
    let prompt = "My diagnosis is private.";
    let tree = heard_at_every_level(|| {
        Operation::new("call").payload(payload! { "prompt" => prompt }).run(|| {
            info!("asking: {prompt}");
            tracing::debug!(question = ?prompt, prompt = %prompt);
            tracing::trace_span!("inner", a = prompt, b = %prompt)
                .in_scope(|| tracing::trace!("asking: {prompt}"));
        });
        run_with_context(context! { "prompt" => prompt }, || info!("outside: {prompt}"));
    });
    let expected = "call prompt={type:string,length:24}
  · bridge message=asking: [content] level=INFO
  · bridge question=\\[content]\\ prompt={type:string,length:24} level=DEBUG
  inner a=[content] b=[content]
    · bridge message=asking: [content] level=TRACE
· bridge message=outside: [content] level=INFO @prompt={type:string,length:24}
";
    assert_eq!(tree, expected);
}

#[test]
fn a_warning_loses_the_query_of_a_clients_error() {
    let tree = heard_at_every_level(|| tracing::warn!("retrying: no reply for url (https://h/find?who=ada)"));
    assert_eq!(tree, "· bridge message=retrying: no reply for url (https://h/find) level=WARN\n");
}

#[test]
fn a_log_record_is_named_and_judged_by_its_own_target() {
    use tracing_log::log::{Level, Record};

    let tree = heard_at_every_level(|| {
        for target in ["rig::completions", "rigid", "opentelemetry_sdk"] {
            let mut record = Record::builder();
            tracing_log::format_trace(
                &record.target(target).level(Level::Debug).args(format_args!("hi")).build(),
            )
            .unwrap();
        }
    });
    let expected = "· rig::completions message={type:string,length:2} log.target=rig::completions level=DEBUG
· rigid message=hi log.target=rigid level=DEBUG
";
    assert_eq!(tree, expected);
}
