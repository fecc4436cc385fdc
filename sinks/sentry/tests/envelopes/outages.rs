//! A Sentry that refuses or limits envelopes for a while.

use std::sync::{Arc, Mutex};

use spanbus::Subscriber;
use spanbus_loopback::{Answer, Server, feed, spells};

use crate::{LONG, fail, items, to};

fn with_spool(address: &str, spool: Option<&std::path::Path>) -> Box<dyn Subscriber> {
    let mut sink = to(address);
    if let Some(folder) = spool {
        sink = sink.spool(spanbus_sentry::Spool::new(folder));
    }
    Box::new(sink.build().unwrap())
}

#[test]
fn a_bad_spell_costs_a_backlog_nothing_and_otherwise_only_what_was_in_flight() {
    for answer in [404, 408, 500].map(Answer::status) {
        spells::check_spell_with_backlog(&with_spool, &answer);
        spells::check_spell_without_spool(&with_spool, &answer);
    }
    spells::check_poison_and_picky_receiver(&with_spool, &Answer::status(400));
}

#[test]
fn a_rate_limit_is_waited_out_on_disk_and_a_brief_one_in_memory_too() {
    let limit = Answer::Reply(429, "x-sentry-rate-limits: 0.2:transaction:key\r\n", Vec::new());
    spells::check_spell_with_backlog(&with_spool, &limit);

    let receiver = spells::Moody::new(limit);
    let sink = with_spool(&receiver.server.address(), None);
    spells::feed_numbered(&sink, 0..20);
    let shutdown = sink.shutdown(LONG);
    receiver.recover_after(2);
    assert!(shutdown.wait(LONG));
    assert_eq!(receiver.moods().arrived, Vec::from_iter(0..20));
}

#[test]
fn a_long_limit_on_transactions_keeps_them_on_disk_and_lets_the_backlogs_errors_through() {
    const LIMIT: Answer = Answer::Reply(429, "x-sentry-rate-limits: 3600:transaction:key\r\n", Vec::new());
    let (spool, accepted) = (tempfile::tempdir().unwrap(), Arc::<Mutex<String>>::default());
    let answers = Arc::new(Mutex::new([Answer::UNAVAILABLE, Answer::UNAVAILABLE]));
    let (script, kept) = (answers.clone(), accepted.clone());
    let server = Server::forgetful(move |request| {
        let text = str::from_utf8(&request.body).unwrap();
        let answer = script.lock().unwrap()[items(text).0.len()].clone();
        if matches!(answer, Answer::Reply(200, ..)) {
            kept.lock().unwrap().push_str(text);
        }
        answer
    });
    let run = |failures: usize| {
        let sink = with_spool(&server.address(), Some(spool.path()));
        feed(&sink, || (0..failures).for_each(|_| drop(fail("op", "no"))));
        assert!(sink.shutdown(LONG).wait(LONG));
        let (transactions, errors) = items(&accepted.lock().unwrap());
        (transactions.len(), errors.len())
    };
    assert_eq!([run(2), run(2), run(2)], [(0, 0); 3]);
    *answers.lock().unwrap() = [Answer::OK, LIMIT];
    assert_eq!(run(1), (0, 7));
    *answers.lock().unwrap() = [Answer::OK, Answer::OK];
    assert_eq!(run(0), (7, 7));
}
