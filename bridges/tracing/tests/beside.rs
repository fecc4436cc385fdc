//! Beside `tracing`'s other layers and attributes. The tests take turns.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use futures::executor::block_on;
use spanbus::testing::Captured;
use spanbus::{Operation, OwnedEvent, context, run_with_context};
use tracing::subscriber::with_default;
use tracing::{Instrument, info_span};
use tracing_subscriber::prelude::*;

fn turn() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    TURN.lock().unwrap_or_else(PoisonError::into_inner)
}

fn heard(work: impl FnOnce()) -> Captured {
    let events = Arc::<Mutex<Vec<OwnedEvent>>>::default();
    let kept = events.clone();
    let _subscription = spanbus::subscribe(move |event| kept.lock().unwrap().push(event.to_owned()));
    work();
    Captured::from(events.lock().unwrap().clone())
}

/// What a dependency does, which knows only `tracing`.
fn spawn_in_current_span(work: impl Future<Output = ()> + Send + 'static) {
    let (task, dispatch) = (work.in_current_span(), tracing::dispatcher::get_default(Clone::clone));
    std::thread::spawn(move || tracing::dispatcher::with_default(&dispatch, || block_on(task)))
        .join()
        .unwrap();
}

#[test]
fn a_task_that_is_spawned_in_the_current_span_keeps_the_trace_and_the_user() {
    let _turn = turn();
    let work = || {
        let inside = || spawn_in_current_span(async { drop(info_span!("task")) });
        run_with_context(context! { "tenant" => 1 }, || Operation::new("request").run(inside));
    };
    let alone = tracing_subscriber::registry().with(spanbus_tracing::internal::lone_layer());
    assert_eq!(heard(|| with_default(alone, work)).tree(), "request @tenant=1\n  task\n");

    let _mirror = spanbus::attach(spanbus_tracing::to_tracing());
    let captured =
        heard(|| with_default(tracing_subscriber::registry().with(spanbus_tracing::layer()), work));
    assert_eq!(captured.tree(), "request @tenant=1\n  task\n");
    assert_eq!(captured.span("task").context(), captured.span("request").context());
}

#[test]
fn a_function_with_both_attributes_is_one_span_with_one_error_in_either_order() {
    async fn work() -> Result<(), String> {
        spawn_in_current_span(async { Operation::new("task").run(|| ()) });
        Err("no answer".into())
    }
    #[spanbus_genai::agent(name = "helper", conversation_id = "c-1")]
    #[tracing::instrument(err)]
    async fn above(step: u8) -> Result<(), String> {
        work().await
    }
    #[tracing::instrument(err)]
    #[spanbus_genai::agent(name = "helper", conversation_id = "c-1")]
    async fn below(step: u8) -> Result<(), String> {
        work().await
    }
    let _turn = turn();
    for call in [|| drop(block_on(above(3))), || drop(block_on(below(3)))] {
        let captured =
            heard(|| with_default(tracing_subscriber::registry().with(spanbus_tracing::layer()), call));
        let (agent, task) = (captured.span("invoke_agent helper"), captured.span("task"));
        assert_eq!(captured.events().len(), 4, "{}", captured.tree());
        assert_eq!((task.parent_span_id(), task.context()), (agent.span_id(), agent.context()));
        assert!(captured.tree().contains("c-1") && agent.payload().get("step").is_some());
        assert_eq!(agent.error().unwrap().message(), "no answer");
    }
}

#[test]
fn an_error_lines_sources_are_kept() {
    let _turn = turn();
    let error = std::io::Error::other(Wrapper(std::io::Error::other("connection refused")));
    #[derive(Debug)]
    struct Wrapper(std::io::Error);
    impl std::fmt::Display for Wrapper {
        fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
            f.write_str("could not send mail")
        }
    }
    impl std::error::Error for Wrapper {
        fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
            Some(&self.0)
        }
    }
    let log = || tracing::error!(error = &error as &dyn std::error::Error, "giving up");
    let tree =
        heard(|| with_default(tracing_subscriber::registry().with(spanbus_tracing::layer()), log)).tree();
    assert!(tree.contains(r#"error="could not send mail" error.causes=["connection refused"]"#), "{tree}");
}

#[test]
fn through_the_mirror_a_sentry_transaction_has_the_operations_name() {
    #[derive(Default)]
    struct Caught(Mutex<Vec<u8>>);
    impl sentry::Transport for Caught {
        fn send_envelope(&self, envelope: sentry::Envelope) {
            envelope.to_writer(&mut *self.0.lock().unwrap()).unwrap();
        }
    }
    let (_turn, caught) = (turn(), Arc::<Caught>::default());
    let options = sentry::ClientOptions::new().dsn("http://key@127.0.0.1/1").traces_sample_rate(1.0);
    let client = sentry::Client::with_options(options.transport(caught.clone()));
    let hub = sentry::Hub::new(Some(Arc::new(client)), Default::default());
    let _mirror = spanbus::attach(spanbus_tracing::to_tracing());
    let subscriber = tracing_subscriber::registry().with(sentry::integrations::tracing::SpanLayer::new());
    sentry::Hub::run(Arc::new(hub), || with_default(subscriber, || Operation::new("checkout").run(|| ())));
    let sent = String::from_utf8(caught.0.lock().unwrap().clone()).unwrap();
    assert!(sent.contains(r#""transaction":"checkout""#), "{sent}");
}

#[test]
fn a_spawned_tasks_error_line_does_not_fail_the_operation() {
    let _turn = turn();
    let work =
        || Operation::new("request").run(|| spawn_in_current_span(async { tracing::error!(error = "lost") }));
    let alone = tracing_subscriber::registry().with(spanbus_tracing::internal::lone_layer());
    let captured = heard(|| with_default(alone, work));
    assert_eq!((captured.events().len(), captured.span("request").error()), (3, None));
}
