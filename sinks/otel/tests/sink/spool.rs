//! The spool, with each sink standing for one run of a program. `e2e/faults` kills real ones.

use std::collections::BTreeSet;
use std::fs;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use spanbus::{Operation, SinkReport, Subscriber, payload};
use spanbus_loopback::{Answer, Request, Server, Warnings, feed, wait_until};
use spanbus_otel::{OtelSink, Otlp, Sink, Spool};
use tempfile::TempDir;

use crate::{LONG, run, spans_in};

/// A receiver that starts out down, and an empty spool.
struct Site {
    server: Server,
    is_up: Arc<AtomicBool>,
    accepted: Arc<Mutex<Vec<Request>>>,
    folder: TempDir,
}

impl Site {
    fn new() -> Self {
        let (is_up, accepted) = (Arc::<AtomicBool>::default(), Arc::<Mutex<Vec<Request>>>::default());
        let (seen_up, kept) = (is_up.clone(), accepted.clone());
        let server = Server::forgetful(move |request| {
            if !seen_up.load(SeqCst) {
                return Answer::UNAVAILABLE;
            }
            kept.lock().unwrap().push(request.clone());
            Answer::OK
        });
        Self { server, is_up, accepted, folder: tempfile::tempdir().unwrap() }
    }

    fn otlp(&self) -> Otlp {
        Otlp::new(self.server.url())
    }

    fn spool(&self) -> Spool {
        Spool::new(self.folder.path().join("spool"))
    }

    fn sink(&self) -> OtelSink {
        OtelSink::otlp(self.otlp()).spool(self.spool()).options(|options| options.batch_spans(5))
    }

    fn come_up(&self) {
        self.is_up.store(true, SeqCst);
    }

    fn files(&self) -> Vec<PathBuf> {
        let entries = fs::read_dir(self.folder.path().join("spool")).unwrap();
        entries.map(|entry| entry.unwrap().path()).filter(|path| !path.ends_with("lock")).collect()
    }

    /// How many spans have arrived, none of them twice.
    fn arrived(&self) -> usize {
        let spans = spans_in(&self.accepted.lock().unwrap());
        assert_eq!(spans.iter().map(|span| &span.span_id).collect::<BTreeSet<_>>().len(), spans.len());
        spans.len()
    }
}

fn spans(count: usize) -> impl FnOnce() {
    move || {
        (0..count)
            .for_each(|_| Operation::new("op").payload(payload! { "text" => "x".repeat(1000) }).run(|| ()))
    }
}

/// Delivered, dropped, failed, spooled.
fn counts(report: &SinkReport) -> [u64; 4] {
    [report.delivered, report.dropped, report.failed, report.spooled]
}

#[test]
fn a_later_run_delivers_what_this_one_could_not() {
    let site = Site::new();
    assert_eq!(counts(&run(site.sink(), spans(20))), [0, 0, 0, 40]);
    assert_eq!(counts(&run(site.sink(), spans(1))), [0, 0, 0, 2]);
    site.come_up();
    let report = run(site.sink(), spans(2));
    assert_eq!((counts(&report), report.records[0].delivered), ([4, 0, 0, 0], 23));
    assert_eq!((site.arrived(), site.files().len()), (23, 0));
}

#[test]
fn a_run_that_goes_on_delivers_its_own_spool_with_no_flush() {
    let site = Site::new();
    let sink = site.sink().build().unwrap();
    feed(&sink, spans(20));
    assert!(sink.flush(LONG).wait(LONG));
    assert_eq!(counts(&sink.report().unwrap()), [0, 0, 0, 40]);
    site.come_up();
    wait_until(|| counts(&sink.report().unwrap()) == [40, 0, 0, 0]);
    assert_eq!(site.arrived(), 20);
}

#[test]
fn files_are_private_and_hold_no_credential() {
    let site = Site::new();
    let sink = |key: &str| OtelSink::otlp(site.otlp().header("authorization", key)).spool(site.spool());
    run(sink("Bearer SECRET"), spans(1));
    let file = site.files().remove(0);
    assert!(!String::from_utf8_lossy(&fs::read(&file).unwrap()).contains("SECRET"));
    #[cfg(unix)]
    for (path, expected) in [(&*file, 0o600), (file.parent().unwrap(), 0o700)] {
        assert_eq!(std::os::unix::fs::MetadataExt::mode(&path.metadata().unwrap()) & 0o777, expected);
    }
    site.come_up();
    run(sink("Bearer SECRET"), || ());
    assert_eq!(site.accepted.lock().unwrap()[0].header("authorization"), Some("Bearer SECRET"));
}

#[test]
fn another_endpoint_or_tenant_gets_none_of_it() {
    let (site, other) = (Site::new(), Site::new());
    run(site.sink(), spans(3));
    site.come_up();
    other.come_up();
    let elsewhere = Otlp::new(format!("{}/other", site.server.url()));
    for otlp in [
        other.otlp(),
        elsewhere,
        site.otlp().header("x-scope-orgid", "b"),
        site.otlp().header("authorization", "b"),
    ] {
        run(OtelSink::otlp(otlp).spool(site.spool()), || ());
    }
    assert_eq!((site.arrived(), other.arrived()), (0, 0));
    run(site.sink(), || ());
    assert_eq!(site.arrived(), 3);
}

#[test]
fn sinks_that_share_a_folder_send_each_request_once() {
    let site = Site::new();
    let side_by_side = |count| {
        std::thread::scope(|scope| (0..4).for_each(|_| drop(scope.spawn(|| run(site.sink(), spans(count))))));
    };
    side_by_side(25);
    site.come_up();
    side_by_side(1);
    assert_eq!((site.arrived(), site.files().len()), (104, 0));
}

#[test]
fn a_shutdown_hears_the_answer_to_a_request_from_the_spool() {
    #[derive(Default)]
    struct Script {
        is_up: AtomicBool,
        requests_since_up: AtomicUsize,
        has_asked_for_shutdown: AtomicBool,
    }
    let (script, folder) = (Arc::<Script>::default(), tempfile::tempdir().unwrap());
    let seen = script.clone();
    // Once it is up, it holds its answers until the shutdown. It fails the second request, and is slow with the first.
    let server = Server::forgetful(move |request| {
        if !seen.is_up.load(SeqCst) {
            return Answer::UNAVAILABLE;
        }
        if request.body.is_empty() {
            return Answer::OK;
        }
        let earlier = seen.requests_since_up.fetch_add(1, SeqCst);
        wait_until(|| seen.has_asked_for_shutdown.load(SeqCst));
        if earlier == 0 {
            // Time for a shutdown to end too early. One that waits passes at any speed.
            std::thread::sleep(Duration::from_millis(500));
        }
        if earlier == 1 { Answer::UNAVAILABLE } else { Answer::OK }
    });
    let sink = || {
        let sink = OtelSink::otlp(Otlp::new(server.url()).timeout(LONG)).spool(Spool::new(folder.path()));
        sink.options(|options| options.batch_spans(1))
    };
    run(sink(), spans(1));

    script.is_up.store(true, SeqCst);
    let second_run = sink().build().unwrap();
    wait_until(|| script.requests_since_up.load(SeqCst) == 1);
    feed(&second_run, spans(1));
    wait_until(|| script.requests_since_up.load(SeqCst) == 2);
    let shutdown = second_run.shutdown(LONG);
    script.has_asked_for_shutdown.store(true, SeqCst);
    assert!(shutdown.wait(LONG));

    let reports = [second_run.report().unwrap(), run(sink(), || ())];
    let records = reports.iter().flat_map(|report| &report.records);
    assert_eq!(records.map(|records| records.delivered).sum::<u64>(), 2);
    assert_eq!(script.requests_since_up.load(SeqCst), 3, "only the one that failed comes again");
}

#[test]
fn damage_costs_its_own_request_and_other_files_are_left_alone() {
    let (warnings, site) = (Warnings::listen(), Site::new());
    run(site.sink(), spans(20));
    let file = site.files().remove(0);
    let mut bytes = fs::read(&file).unwrap();
    bytes[200] ^= 1;
    fs::write(&file, bytes).unwrap();
    let name = file.file_name().unwrap().to_str().unwrap();
    let later_version = file.with_file_name(name.replace("-ordinary", "0-ordinary"));
    fs::write(&later_version, "spanbus spool 2\nnot ours to read").unwrap();
    fs::write(file.with_file_name("notes.txt"), "the user's").unwrap();
    site.come_up();
    run(site.sink(), || ());
    warnings.find(&format!("{name} is damaged"));
    assert_eq!((site.arrived(), site.files().len(), later_version.exists()), (15, 2, true));
}

#[test]
fn a_full_spool_keeps_its_bound_and_its_failures() {
    let site = Site::new();
    let sink = || site.sink().spool(site.spool().max_bytes(50_000));
    run(sink(), || Operation::new("failure").start().fail("no"));
    let report = run(sink(), spans(200));
    assert!(site.files().iter().map(|file| file.metadata().unwrap().len()).sum::<u64>() <= 50_000);
    assert_eq!(report.spooled + report.dropped + report.failed, 400);
    site.come_up();
    run(sink(), || ());
    assert!(report.spooled > 0 && site.arrived() as u64 == report.spooled / 2 + 1, "{report}");
    assert!(spans_in(&site.accepted.lock().unwrap()).iter().any(|span| span.name == "failure"));
}

#[test]
fn a_spool_that_cannot_be_written_leaves_the_requests_in_memory() {
    let (warnings, site) = (Warnings::listen(), Site::new());
    let sink: Sink = site.sink().build().unwrap();
    let folder = site.folder.path().join("spool");
    fs::remove_dir_all(&folder).and_then(|()| fs::write(&folder, "a file in the way")).unwrap();
    feed(&sink, spans(20));
    assert!(!sink.flush(Duration::from_millis(50)).wait(LONG));
    wait_until(|| warnings.has("cannot write to the spool"));
    site.come_up();
    assert!(sink.shutdown(LONG).wait(LONG));
    assert_eq!((counts(&sink.report().unwrap()), site.arrived()), ([40, 0, 0, 0], 20));
    let error = site.sink().build().unwrap_err().to_string();
    assert!(error.starts_with("`spool` (set in code): cannot create the folder"), "{error}");
}

#[test]
fn a_network_that_lets_nothing_in_does_not_empty_the_spool() {
    let answers = [
        Answer::Reply(302, "location: /login\r\n", Vec::new()),
        Answer::Reply(200, "content-type: text/html\r\n", b"<html>Welcome aboard</html>".into()),
        Answer::Reply(403, "", Vec::new()),
        Answer::OK,
    ];
    let (stage, folder) = (Arc::new(Mutex::new(Answer::OK)), tempfile::tempdir().unwrap());
    let now = stage.clone();
    let server = Server::forgetful(move |_| now.lock().unwrap().clone());
    let mut delivered = Vec::new();
    for answer in answers {
        *stage.lock().unwrap() = answer;
        let report = run(OtelSink::otlp(Otlp::new(server.url())).spool(Spool::new(folder.path())), spans(2));
        delivered.push(report.records.iter().map(|records| records.delivered).sum::<u64>());
    }
    assert_eq!(delivered, [0, 0, 0, 8]);
}

#[test]
fn a_backlog_is_sent_while_new_requests_never_stop_coming() {
    let site = Site::new();
    run(site.sink(), || Operation::new("backlog").run(|| ()));
    let (file, aside) = (site.files().remove(0), site.folder.path().join("aside"));
    fs::rename(&file, &aside).unwrap();
    site.come_up();
    let sink = site.sink().build().unwrap();
    feed(&sink, spans(50));
    fs::rename(&aside, &file).unwrap();
    let _flush = sink.flush(LONG);
    wait_until(|| (feed(&sink, spans(5)), !file.exists()).1);
    assert!(spans_in(&site.accepted.lock().unwrap()).iter().any(|span| span.name == "backlog"));
}

#[test]
fn a_file_that_was_cut_at_a_records_end_is_named_and_the_rest_of_it_is_sent() {
    const HEADER: usize = 16;
    for records in [0, 1] {
        let (warnings, site) = (Warnings::listen(), Site::new());
        run(site.sink(), spans(20));
        let file = site.files().into_iter().max_by_key(|file| file.metadata().unwrap().len()).unwrap();
        let bytes = fs::read(&file).unwrap();
        let waiting = spanbus_sink::internal::spool::read_file(&bytes).waiting;
        let end = if records == 0 { HEADER } else { waiting[1].0 };
        fs::write(&file, &bytes[..end]).unwrap();
        site.come_up();
        run(site.sink(), || ());
        let name = file.file_name().unwrap().display();
        warnings.find(&format!("{name} is damaged: it was cut short, to {end} of its {} bytes", bytes.len()));
        assert_eq!(site.arrived(), 20 - 5 * (waiting.len() - records));
    }
}

#[cfg(unix)]
#[test]
fn a_backlog_that_cannot_be_written_is_named_and_kept() {
    use std::os::unix::fs::{MetadataExt, PermissionsExt};
    use std::os::unix::process::CommandExt;

    let (warnings, site) = (Warnings::listen(), Site::new());
    // Root may write anything, so another user runs a copy of the test.
    if site.folder.path().metadata().unwrap().uid() == 0 {
        const NOBODY: u32 = 65534;
        fs::set_permissions(&site.folder, fs::Permissions::from_mode(0o755)).unwrap();
        let program = site.folder.path().join("tests");
        assert!(
            std::process::Command::new("cp")
                .arg(std::env::current_exe().unwrap())
                .arg(&program)
                .status()
                .unwrap()
                .success()
        );
        let mut again = std::process::Command::new(program);
        let output = again.arg("a_backlog_that_cannot_be").uid(NOBODY).current_dir("/").output().unwrap();
        return assert!(String::from_utf8_lossy(&output.stdout).contains("1 passed"), "{output:?}");
    }
    run(site.sink(), spans(3));
    let file = site.files().remove(0);
    let set_modes = |of_file, of_folder| {
        fs::set_permissions(&file, fs::Permissions::from_mode(of_file)).unwrap();
        fs::set_permissions(file.parent().unwrap(), fs::Permissions::from_mode(of_folder)).unwrap();
    };
    set_modes(0o400, 0o500);
    site.come_up();
    assert_eq!(run(site.sink(), spans(1)).delivered, 2);
    warnings.find(&format!("{} is not sent, nor any like it: Permission denied", file.display()));
    set_modes(0o600, 0o700);
    run(site.sink(), || ());
    assert_eq!(site.arrived(), 4);
}
