//! Whose a spool's files become when keys change. Each set of sinks stands for one run of a program.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use spanbus::{Operation, Subscriber};
use spanbus_loopback::{Answer, Server, Warnings, feed};
use spanbus_otel::{OtelSink, Otlp, Sink, Spool};

use crate::{LONG, spans_in};

/// A receiver that refuses keys that begin with `bad`, and is down for those that begin with `far`.
struct Service {
    server: Server,
    /// The names of the spans that each key has delivered.
    arrived: Arc<Mutex<BTreeMap<String, Vec<String>>>>,
    spool: tempfile::TempDir,
}

impl Service {
    fn new() -> Self {
        let arrived = Arc::<Mutex<BTreeMap<String, Vec<String>>>>::default();
        let kept = arrived.clone();
        let server = Server::forgetful(move |request| {
            let key = request.header("authorization").unwrap_or("bad");
            if key.starts_with("bad") || key.starts_with("far") {
                return Answer::status(if key.starts_with("bad") { 401 } else { 503 });
            }
            for span in spans_in(std::slice::from_ref(request)) {
                kept.lock().unwrap().entry(key.to_owned()).or_default().push(span.name);
            }
            Answer::OK
        });
        Self { server, arrived, spool: tempfile::tempdir().unwrap() }
    }

    fn sink(&self, key: &str, change: impl FnOnce(Otlp) -> Otlp) -> OtelSink {
        let otlp = change(Otlp::new(self.server.url()).header("authorization", key));
        OtelSink::otlp(otlp).spool(Spool::new(self.spool.path()))
    }

    /// Runs a sink for each key, side by side. Each is given a span with its key's name.
    fn run(&self, keys: &str) {
        let sinks: Vec<_> =
            keys.split(' ').map(|key| (key, self.sink(key, |otlp| otlp).build().unwrap())).collect();
        for (key, sink) in &sinks {
            finish(sink, key);
        }
    }

    /// Each span that arrived under another key than its own, as `span>key`.
    fn inherited(&self) -> Vec<String> {
        let mut inherited = Vec::new();
        for (key, spans) in &*self.arrived.lock().unwrap() {
            inherited.extend(spans.iter().filter(|span| *span != key).map(|span| format!("{span}>{key}")));
        }
        inherited.sort();
        inherited
    }
}

fn finish(sink: &Sink, span: &str) {
    feed(sink, || Operation::new(span.to_owned()).run(|| ()));
    assert!(sink.shutdown(LONG).wait(LONG));
}

fn inherited_after(runs: &[&str]) -> Vec<String> {
    let service = Service::new();
    for keys in runs {
        service.run(keys);
    }
    service.inherited()
}

#[test]
fn a_corrected_key_sends_what_a_refused_one_left() {
    assert_eq!(inherited_after(&["bad", "new"]), ["bad>new"]);
    assert_eq!(inherited_after(&["old", "bad", "bad", "new"]), ["bad>new"; 2]);
    assert_eq!(inherited_after(&["bad1", "bad2", "new"]), ["bad1>new", "bad2>new"]);
    assert_eq!(inherited_after(&["good", "bad", "good"]), ["bad>good"]);
}

#[test]
fn of_two_accounts_side_by_side_only_the_corrected_one_gets_the_backlog() {
    assert_eq!(inherited_after(&["bad other", "new other"]), ["bad>new"]);
    assert_eq!(inherited_after(&["bad other", "other", "other new"]), ["bad>new"]);
    assert_eq!(inherited_after(&["bad1 bad2", "a bad2", "b a"]), ["bad1>a", "bad2>b", "bad2>b"]);
}

#[test]
fn a_key_that_may_be_another_accounts_gets_nothing() {
    let histories: [&[&str]; 9] = [
        &["bad other", "other bad", "other"],
        &["bad", "other bad", "other"],
        &["bad other", "replaces-either"],
        &["other bad", "replaces-either"],
        &["bad1 bad2", "replaces-either"],
        &["bad1 bad2", "a b"],
        &["bad", "a b", "a"],
        &["other", "bad far", "far other", "other"],
        &["far", "other"],
    ];
    for runs in histories {
        let expected: &[&str] = &[];
        assert_eq!(inherited_after(runs), expected, "{runs:?}");
    }
}

#[test]
fn another_tenant_or_service_does_not_inherit_and_the_files_are_named() {
    let (warnings, service) = (Warnings::listen(), Service::new());
    service.run("bad");
    finish(&service.sink("a", |otlp| otlp.header("x-scope-orgid", "a")).build().unwrap(), "a");
    finish(&service.sink("b", |otlp| otlp).service_name("another").build().unwrap(), "b");
    assert!(service.inherited().is_empty());

    let warning =
        warnings.find(&format!("{} has files for another address or key", service.spool.path().display()));
    let prefixes: Vec<_> = warning.split([' ', '.']).filter_map(|word| word.strip_suffix('*')).collect();
    for file in service.spool.path().read_dir().unwrap().map(|entry| entry.unwrap().path()) {
        std::fs::rename(&file, file.to_str().unwrap().replace(prefixes[0], prefixes[1])).unwrap();
    }
    finish(&service.sink("a", |otlp| otlp.header("x-scope-orgid", "a")).build().unwrap(), "a");
    assert_eq!(service.inherited(), ["bad>a"]);
}

#[test]
fn files_from_a_release_that_kept_no_notes_pass_on_once_their_key_is_seen_refused() {
    let service = Service::new();
    service.run("bad");
    std::fs::write(service.spool.path().join("lock"), "").unwrap();
    assert!(service.sink("bad", |otlp| otlp).build().unwrap().shutdown(LONG).wait(LONG));
    service.run("new");
    assert_eq!(service.inherited(), ["bad>new"]);
}

#[test]
fn a_key_that_another_process_is_still_using_keeps_its_files_for_good() {
    let service = Service::new();
    service.run("bad");
    // The lock that a running sink holds on a file of its backlog.
    let mut paths = service.spool.path().read_dir().unwrap().map(|entry| entry.unwrap().path());
    let claim = std::fs::File::open(paths.find(|path| !path.ends_with("lock")).unwrap()).unwrap();
    claim.lock().unwrap();
    service.run("other");
    claim.unlock().unwrap();
    service.run("other");
    assert!(service.inherited().is_empty());
}
