//! The bridge as the process's logger.

use std::sync::{Mutex, Once};

use log::{LevelFilter, Log, Metadata, Record, debug, info, warn};
use spanbus::testing::{Captured, capture};
use spanbus::{Operation, context, payload, run_with_context};

static OWN: Mutex<Vec<String>> = Mutex::new(Vec::new());

struct Own;

impl Log for Own {
    fn enabled(&self, _: &Metadata<'_>) -> bool {
        true
    }

    fn log(&self, record: &Record<'_>) {
        OWN.lock().unwrap().push(record.args().to_string());
    }

    fn flush(&self) {}
}

fn heard(work: impl FnOnce()) -> Captured {
    static INSTALL: Once = Once::new();
    INSTALL.call_once(|| {
        let bridge =
            spanbus_log::Bridge::new().level(LevelFilter::Debug).filter(|about| about.target() != "noisy");
        bridge.beside(Own, LevelFilter::Trace).install().unwrap();
    });
    capture(work).1
}

#[test]
fn a_record_is_in_its_span_with_its_user_fields_and_place() {
    let line = line!() + 2;
    let captured = heard(|| {
        let save = || warn!(target: "store", rows = 2, table = "users", late = true; "slow save");
        run_with_context(context! { "tenant" => "acme" }, || Operation::new("save").run(save));
    });
    assert_eq!(
        captured.tree().replace('"', ""),
        "save @tenant=acme\n  · store message=slow save rows=2 table=users late=true level=WARN\n"
    );
    let source = captured.events()[1].source().unwrap();
    assert_eq!((source.module().unwrap().as_str(), source.file(), source.line()), ("bridge", file!(), line));
}

#[test]
fn the_programs_own_logger_gets_what_the_bus_does_not() {
    let captured = heard(|| (log::trace!("too fine"), info!(target: "noisy", "filtered out")).0);
    assert!(captured.events().is_empty());
    let own = OWN.lock().unwrap();
    assert!(["too fine", "filtered out"].iter().all(|line| own.iter().any(|known| known == line)));
}

#[test]
fn secrets_quotes_and_a_clients_requests_stay_off_the_bus() {
    let prompt = "my diagnosis is private";
    let captured = heard(|| {
        Operation::new("ask").payload(payload! { "prompt" => prompt }).run(|| {
            info!(api_key = "k-1"; "asking: {prompt}");
            warn!("GET https://h/p?user=ada failed, password=hunter2");
            debug!(target: "async_openai::client", "sent {{\"input\": \"other words\"}}");
        });
    });
    let tree = captured.tree();
    assert_eq!(tree.lines().count(), 4);
    for secret in ["diagnosis", "k-1", "ada", "hunter2", "other words"] {
        assert!(!tree.contains(secret), "{secret} in {tree}");
    }
}
