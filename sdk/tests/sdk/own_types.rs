//! Types of backend that an application or another crate brings.

use std::sync::{Arc, Mutex};

use spanbus::{Operation, OwnedEvent};
use spanbus_sdk::{Backend, BackendType};
use spanbus_sink::{Batch, ExportError, Exporter, Options, Sink};

use crate::Case;

type Lines = Arc<Mutex<Vec<String>>>;

/// Keeps each event's name after a prefix.
struct Keeps(String, Lines);

impl Exporter for Keeps {
    type Item = OwnedEvent;

    fn export(&mut self, batch: &mut Batch<'_, OwnedEvent>) -> Result<(), ExportError> {
        self.1
            .lock()
            .unwrap()
            .extend(batch.items().iter().map(|event| format!("{} {}", self.0, event.name())));
        Ok(())
    }
}

fn queue_type(name: &'static str, lines: &Lines) -> BackendType {
    let lines = lines.clone();
    BackendType::new(name, move |config| {
        let copies = config.get("retry.copies").map_or(Ok(1), |copies| copies.count(1))?;
        let headers: Vec<_> = config.headers().map(|(name, value)| (name, value.value())).collect();
        let (service, topic) = (config.service_name().unwrap(), config.required("topic")?.value());
        let prefix = format!("{service}/{topic}/{copies}/{headers:?}");
        Ok(Sink::new(name, Keeps(prefix, lines.clone()), config.options(Options::new())))
    })
    .key_with_variable("topic", "QUEUE_TOPIC")
    .keys(["retry.copies", "headers"])
    .added_by("QUEUE_TOPIC")
}

/// The first line that arrives, or else the error.
fn outcome(rest_of_file: &str, variables: &[(&str, &str)], in_code: Option<Backend>) -> String {
    let (case, lines) = (Case::new(), Lines::default());
    let mut builder = case.builder(format!("service: {{ name: a }}\n{rest_of_file}"), variables);
    if let Some(backend) = in_code {
        builder = builder.backend(backend);
    }
    match builder.backend_type(queue_type("queue", &lines)).init() {
        Ok(_guard) => Operation::new("noise").run(|| Operation::new("op").run(|| ())),
        Err(error) => return error.to_string().replace(&case.path("").display().to_string(), ""),
    }
    lines.lock().unwrap().first().cloned().unwrap_or_default()
}

#[test]
fn it_is_set_up_from_every_layer_and_has_a_filter_and_a_queue() {
    let file =
        "backends: [{ type: Queue, topic: t, retry: { copies: 2 }, headers: { k: v }, filter: -noise }]";
    assert_eq!(outcome(file, &[], None), r#"a/t/2/[("k", "v")] op"#);
    assert_eq!(outcome("", &[("QUEUE_TOPIC", "env")], None), "a/env/1/[] noise");
    let in_code = Backend::of_type("queue").set("topic", "code");
    assert_eq!(outcome("", &[("QUEUE_TOPIC", "env")], Some(in_code)), "a/code/1/[] noise");
    assert_eq!(outcome("backends: [{ type: queue, topic: t, queue: { bytes: 1 } }]", &[], None), "");
}

#[test]
fn its_mistakes_read_like_a_built_in_types() {
    let cases = [
        ("[qeueu]", "`backends[0]` (c.yaml, line 2): unknown type of backend; did you mean `queue`?"),
        ("[queue]", "`backends[0]` (c.yaml, line 2): a queue backend needs `topic`"),
        (
            "[{ type: queue, topc: t }]",
            "`backends[0].topc` (c.yaml, line 2): unknown key for queue; did you mean `topic`?",
        ),
        ("[{ type: queue, retry: { copies: 0 } }]", "`backends[0].retry.copies` (c.yaml, line 2): expected"),
    ];
    for (backends, expected) in cases {
        let error = outcome(&format!("backends: {backends}"), &[], None);
        assert!(error.starts_with(expected), "{error}");
    }
    assert!(outcome("", &[], Some(Backend::of_type("gone"))).contains("unknown type of backend"));
}

#[test]
fn a_name_or_key_that_no_file_could_give_fails_at_start_up() {
    let lines = Lines::default();
    for bad in [
        queue_type("My-Queue", &lines),
        queue_type("q", &lines).keys(["Topic"]),
        queue_type("q", &lines).keys(["filter"]),
    ] {
        let error = Case::new().builder("", &[]).backend_type(bad).init().unwrap_err().to_string();
        assert!(error.starts_with("`backend type "), "{error}");
    }
}

fn from_another_crate() -> BackendType {
    BackendType::new("linked", |config| {
        Ok(Sink::new("linked", Keeps(String::new(), Lines::default()), config.options(Options::new())))
    })
}
spanbus_sdk::register_backend!(from_another_crate);

#[test]
fn a_registered_type_needs_no_code_and_the_applications_own_wins_over_a_built_in_one() {
    let (case, lines) = (Case::new(), Lines::default());
    let file = "service: { name: a }\nbackends: [linked, { type: json, topic: t }]";
    let guard = case.builder(file, &[]).backend_type(queue_type("json", &lines)).init().unwrap();
    Operation::new("op").run(|| ());
    assert_eq!((guard.shutdown().sinks[0].delivered, lines.lock().unwrap().len()), (2, 2));
}
