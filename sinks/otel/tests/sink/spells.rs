//! A receiver that refuses requests through no fault of theirs.

use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicU16, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use spanbus::{Subscriber, emit, payload};
use spanbus_loopback::spells::{
    Moods, Moody, check_poison_and_picky_receiver, check_spell_with_backlog, check_spell_without_spool,
    feed_numbered,
};
use spanbus_loopback::{Answer, Server, feed, wait_until};
use spanbus_otel::{OtelSink, Otlp, Protocol, Spool};

use crate::{LONG, send};

fn sink_over(protocol: Protocol) -> impl Fn(&str, Option<&Path>) -> Box<dyn Subscriber> {
    move |address, spool| {
        let mut sink = OtelSink::otlp(Otlp::new(format!("http://{address}")).protocol(protocol));
        if let Some(folder) = spool {
            sink = sink.spool(Spool::new(folder));
        }
        Box::new(sink.options(|options| options.batch_spans(1)).build().unwrap())
    }
}

fn grpc_status(line: &'static str) -> Answer {
    Answer::Reply(200, line, Vec::new())
}

fn spells() -> Vec<(Protocol, Answer)> {
    let mut spells =
        Vec::from([404, 408, 500, 401, 302].map(|status| (Protocol::HttpProtobuf, Answer::status(status))));
    spells.push((Protocol::HttpJson, Answer::status(520)));
    if cfg!(feature = "grpc") {
        let statuses = ["grpc-status: 13\r\n", "grpc-status: 8\r\n"].map(grpc_status);
        spells
            .extend(statuses.into_iter().chain([Answer::status(404)]).map(|answer| (Protocol::Grpc, answer)));
    }
    spells
}

#[test]
fn a_bad_spell_costs_a_backlog_nothing() {
    for (protocol, answer) in spells() {
        check_spell_with_backlog(&sink_over(protocol), &answer);
    }
}

#[test]
fn a_bad_spell_without_a_spool_costs_only_what_was_in_flight() {
    for (protocol, answer) in spells() {
        check_spell_without_spool(&sink_over(protocol), &answer);
    }
}

#[test]
fn neither_a_poison_request_nor_a_receiver_that_dislikes_probes_holds_a_backlog_back() {
    for status in [200, 400, 415, 422] {
        check_poison_and_picky_receiver(&sink_over(Protocol::HttpProtobuf), &Answer::status(status));
    }
    if cfg!(feature = "grpc") {
        check_poison_and_picky_receiver(&sink_over(Protocol::Grpc), &grpc_status("grpc-status: 3\r\n"));
    }
}

#[test]
fn a_request_that_is_kept_and_always_fails_holds_no_later_file_back_even_in_a_short_run() {
    let make = sink_over(Protocol::HttpProtobuf);
    for answer in [Answer::status(502), Answer::status(403), Answer::Reset] {
        let spool = tempfile::tempdir().unwrap();
        let moods = Moods { spell: Some(Answer::UNAVAILABLE), to_poison: Some(answer), ..Moods::default() };
        let receiver = Moody::with_backlog(&make, spool.path(), 1, moods);
        let run = |numbers| {
            let sink = make(&receiver.server.address(), Some(spool.path()));
            feed_numbered(&sink, numbers);
            assert!(sink.shutdown(LONG).wait(LONG));
        };
        run(1..3);
        run(3..5);
        receiver.moods().spell = None;
        run(0..0);
        assert_eq!(receiver.moods().arrived, [1, 2, 3, 4]);
    }
}

#[test]
fn a_receiver_that_takes_probes_and_refuses_data_gets_single_spans_until_it_is_well() {
    let (is_well, refused) = (Arc::<AtomicBool>::default(), Arc::<Mutex<Vec<usize>>>::default());
    let (seen_well, kept) = (is_well.clone(), refused.clone());
    let server = Server::forgetful(move |request| {
        if request.body.is_empty() || seen_well.load(SeqCst) {
            return Answer::OK;
        }
        let mut refused = kept.lock().unwrap();
        refused.push(crate::spans_in(std::slice::from_ref(request)).len());
        seen_well.store(refused.len() == 4, SeqCst);
        Answer::status(500)
    });
    let sink =
        OtelSink::otlp(Otlp::new(server.url())).options(|options| options.batch_spans(8)).build().unwrap();
    feed_numbered(&sink, 0..8);
    assert!(sink.flush(LONG).wait(LONG));
    feed_numbered(&sink, 8..80);
    assert!(sink.shutdown(LONG).wait(LONG));
    assert_eq!((&refused.lock().unwrap()[..], sink.report().unwrap().delivered), (&[8, 8, 1, 1][..], 2 * 62));
}

#[test]
fn logs_do_not_wait_for_a_receiver_or_a_key_that_takes_only_traces() {
    for status in [404, 403] {
        let server = Server::new(move |request, _| {
            Answer::status(if request.path == "/v1/traces" { 200 } else { status })
        });
        let spool = tempfile::tempdir().unwrap();
        let sink = OtelSink::otlp(Otlp::new(server.url())).spool(Spool::new(spool.path())).build().unwrap();
        for round in 0..3 {
            feed(&sink, || emit("loose", payload! {}));
            feed_numbered(&sink, round..round + 1);
            assert!(sink.flush(LONG).wait(LONG));
        }
        let report = sink.report().unwrap();
        assert_eq!((report.delivered, report.failed, report.pending), (6, 3, 0), "{status}");
    }
}

#[test]
fn logs_wait_for_their_own_pipeline_while_traces_go_on() {
    for status in [500, 404] {
        let for_logs = Arc::new(AtomicU16::new(200));
        let script = for_logs.clone();
        let server = Server::forgetful(move |request| {
            Answer::status(if request.path == "/v1/traces" { 200 } else { script.load(SeqCst) })
        });
        let sink = OtelSink::otlp(Otlp::new(server.url())).build().unwrap();
        for name in ["arrives", "is lost"] {
            feed(&sink, || emit(name, payload! {}));
            assert!(sink.flush(LONG).wait(LONG));
            for_logs.store(status, SeqCst);
        }
        feed(&sink, || emit("waits", payload! {}));
        feed_numbered(&sink, 0..3);
        let flush = sink.flush(LONG);
        wait_until(|| sink.report().unwrap().delivered == 7);
        for_logs.store(200, SeqCst);
        assert!(flush.wait(LONG));
        assert_eq!(sink.report().map(|report| (report.delivered, report.failed)), Some((8, 1)), "{status}");
    }
}

#[test]
fn a_shutdown_stops_waiting_for_a_key_that_never_worked_and_counts_all_as_failed() {
    let receiver = Moody::new(Answer::status(401));
    let sink = OtelSink::otlp(Otlp::new(receiver.server.url())).options(|options| options.batch_spans(1));
    assert_eq!(send(sink, 100).failed, 201);
}
