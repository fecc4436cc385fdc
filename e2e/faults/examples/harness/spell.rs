//! A receiver that refuses every request for two seconds, through no fault of theirs.

use std::time::Duration;

use spanbus_loopback::{Answer, wait_until};

use crate::child::{self, Load};
use crate::load::{describe, has_all};
use crate::outage::{files, receiver_that_is_down, with_spool};
use crate::receiver::{Protocol, Receiver};
use crate::{Finding, Run, each, require};

const SPELL: Duration = Duration::from_secs(2);
const CASES: [(Protocol, u16); 7] = [
    (Protocol::OtlpHttp, 404),
    (Protocol::OtlpHttp, 408),
    (Protocol::OtlpHttp, 500),
    (Protocol::OtlpGrpc, 404),
    (Protocol::OtlpGrpc, 500),
    (Protocol::Sentry, 500),
    (Protocol::Sentry, 429),
];

fn begin_spell(receiver: &Receiver, status: u16) {
    let headers = if status == 429 { "retry-after: 2\r\n" } else { "" };
    receiver.set_spell(Some(Answer::Reply(status, headers, Vec::new())));
}

/// The two seconds count from the first request that meets them.
fn sit_out_spell(receiver: &Receiver) {
    wait_until(|| receiver.refused().requests > 0);
    std::thread::sleep(SPELL);
    receiver.set_spell(None);
}

pub fn with_a_backlog(run: &mut Run) -> Finding {
    let load = Load::at_once(2_000);
    each(CASES, |(protocol, status)| {
        let receiver = receiver_that_is_down(protocol);
        let spool = run.folder.path().join(format!("spell-{protocol:?}-{status}"));
        child::finish(child::start(load, with_spool(&receiver, &spool))?, load)?;
        receiver.set_down(false);
        begin_spell(&receiver, status);
        let mut process = child::start_lingering(0, with_spool(&receiver, &spool))?;
        sit_out_spell(&receiver);
        wait_until(|| files(&spool, ".spool") == 0);
        process.kill().and_then(|()| process.wait())?;
        require(
            has_all(load, &receiver),
            format!(
                "of {} spans came {:?}, after {:?}",
                load.spans(),
                receiver.arrived(),
                receiver.refused()
            ),
        )
    })
}

pub fn without_a_spool(_: &mut Run) -> Finding {
    /// Those that a sink at this rate has in flight when the first refusal comes, with room for a slow machine.
    const MAX_LOST_SHARE: f64 = 0.25;
    let load = Load::steady(500, 3.0);
    each(CASES, |(protocol, status)| {
        let receiver = Receiver::new(protocol, Duration::ZERO);
        begin_spell(&receiver, status);
        let process = child::start(load, receiver.variables())?;
        sit_out_spell(&receiver);
        let summary = child::finish(process, load)?;
        let (arrived, refused) = (receiver.arrived(), receiver.refused());
        let lost = load.spans() - arrived.spans;
        require(
            lost <= refused.spans
                && lost as f64 <= MAX_LOST_SHARE * load.spans() as f64
                && arrived.repeated == 0,
            format!("{}, after {refused:?}", describe(load, &summary, &receiver)),
        )
    })
}
