//! The outbox's rules, on a clock that the test turns.

use super::*;

const MS: Duration = Duration::from_millis(1);

fn outbox(seed: u64, names: &str) -> Outbox {
    let mut outbox = Outbox::new(Limits { bytes: 1 << 20, events: 1000, in_flight: 3 }, seed);
    for name in names.bytes() {
        outbox.add(request(name), None, Duration::ZERO);
    }
    outbox
}

/// A capital letter is urgent.
fn request(name: u8) -> Request {
    Request {
        kind: Records::Spans,
        body: vec![name],
        records: 1,
        events: 1,
        is_urgent: name.is_ascii_uppercase(),
    }
}

/// The next request to leave, with `now` moved on to when it does.
fn send(outbox: &mut Outbox, now: &mut Duration) -> Option<Entry> {
    loop {
        let foretold = outbox.next_send_at(*now);
        let next = outbox.next(*now);
        let time = match next {
            Next::Send(_) => Some(*now),
            Next::At(time) => Some(time),
            Next::Nothing => None,
        };
        assert_eq!(foretold, time);
        match next {
            Next::Send(entry) => return Some(entry),
            Next::At(time) => *now = time,
            Next::Nothing => return None,
        }
    }
}

#[test]
fn urgent_requests_go_first_and_others_join_one_that_is_slow() {
    let (mut outbox, mut now) = (outbox(0, "abCd"), Duration::ZERO);
    let mut sent = Vec::new();
    while let Some(entry) = send(&mut outbox, &mut now) {
        sent.push((entry.request.body[0], now));
    }
    assert_eq!(sent, [(b'C', Duration::ZERO), (b'a', 10 * MS), (b'b', 10 * MS)]);
}

#[test]
fn ordinary_requests_are_evicted_newest_first_and_urgent_ones_never() {
    let mut outbox = outbox(0, "aBcD");
    let evicted: Vec<_> = std::iter::from_fn(|| outbox.evict()).map(|entry| entry.request.body[0]).collect();
    assert_eq!(evicted, b"ca");
}

#[test]
fn a_pause_stops_every_request_and_no_flush_shortens_it() {
    let (mut outbox, mut now) = (outbox(0, "abc"), Duration::ZERO);
    let first = send(&mut outbox, &mut now).unwrap();
    outbox.failed(first.place, Some(30_000 * MS), now);
    outbox.add(request(b'D'), None, now);
    outbox.hurry_until(Duration::MAX);
    send(&mut outbox, &mut now).unwrap();
    assert_eq!(now, 30_000 * MS);
}

#[test]
fn an_outage_of_any_length_is_tried_one_request_at_a_time_and_loses_none() {
    for seed in 0..20 {
        let (mut outbox, mut now) = (outbox(seed, "abcD"), Duration::ZERO);
        let mut gaps = Vec::new();
        while now < 3_600_000 * MS {
            let before = now;
            let entry = send(&mut outbox, &mut now).unwrap();
            assert!(gaps.is_empty() || matches!(outbox.next(now), Next::Nothing));
            assert!(outbox.failed(entry.place, None, now).is_none());
            gaps.push(now - before);
        }
        assert!((50 * MS..=100 * MS).contains(&gaps[1]));
        assert!(gaps[8..].iter().all(|gap| (2500 * MS..=5000 * MS).contains(gap)) && gaps[8] != gaps[9]);
        assert_eq!(outbox.take_all().len(), 4);
    }
}

#[test]
fn a_request_that_alone_keeps_failing_holds_no_other_back_and_goes_after_five_minutes() {
    let (mut outbox, mut now) = (outbox(0, "P"), Duration::ZERO);
    let mut delivered = 0;
    loop {
        let entry = send(&mut outbox, &mut now).unwrap();
        now += 50 * MS;
        if entry.request.body != b"P" {
            outbox.answered(entry.place).unwrap();
            outbox.health.answered();
            delivered += 1;
        } else if outbox.failed(entry.place, None, now).is_some() {
            break;
        }
        outbox.add(request(b'a'), None, now);
    }
    assert!((300_000 * MS..310_000 * MS).contains(&now) && delivered > 5000, "{now:?}, {delivered}");
}

#[test]
fn a_flush_waits_for_the_parts_of_an_earlier_request_and_for_no_later_one() {
    let (mut outbox, mut now) = (outbox(0, "a"), Duration::ZERO);
    let mark = outbox.last_number();
    let whole = send(&mut outbox, &mut now).unwrap();
    outbox.add(request(b'z'), None, now);
    outbox.split(whole.place, [request(b'b'), request(b'c')]);
    for _ in 0..2 {
        assert!(outbox.holds_any_up_to(mark));
        let part = send(&mut outbox, &mut now).unwrap();
        outbox.answered(part.place);
    }
    assert!(!outbox.holds_any_up_to(mark) && outbox.has_waiting());
}

#[test]
fn a_receiver_that_fails_every_probe_gets_ever_rarer_trials_and_is_believed_when_it_takes_one() {
    let (mut outbox, mut now) = (outbox(0, "abcdefg"), Duration::ZERO);
    let first = send(&mut outbox, &mut now).unwrap();
    outbox.refused(first.place, now).unwrap();
    let mut trials = Vec::new();
    while trials.len() < 4 {
        let entry = send(&mut outbox, &mut now).unwrap();
        assert!(matches!(outbox.next(now), Next::Nothing));
        if entry.purpose == Purpose::Probe {
            outbox.probe_failed(&entry, None, now);
            continue;
        }
        assert_eq!(entry.purpose, Purpose::SmallTrial);
        trials.push(now.as_secs());
        if trials.len() < 4 { outbox.refused(entry.place, now) } else { outbox.answered(entry.place) }
            .unwrap();
    }
    let gaps = [trials[0], trials[1] - trials[0], trials[2] - trials[1], trials[3] - trials[2]];
    assert!(
        gaps.iter().zip([15, 60, 240, 960]).all(|(gap, least)| (least..=least + 10).contains(gap)),
        "{gaps:?}"
    );
    let rest: Vec<_> =
        std::iter::from_fn(|| send(&mut outbox, &mut now)).map(|entry| entry.purpose).collect();
    assert_eq!(rest, [Purpose::Delivery; 2]);
}

#[test]
fn a_late_answer_from_before_a_refusal_does_not_open_the_gate() {
    let (mut outbox, mut now) = (outbox(0, "abc"), Duration::ZERO);
    let [slow, refused] = [(); 2].map(|()| send(&mut outbox, &mut now).unwrap());
    outbox.refused(refused.place, now).unwrap();
    outbox.answered(slow.place).unwrap();
    assert_eq!(send(&mut outbox, &mut now).unwrap().purpose, Purpose::Probe);
}
