//! A receiver that goes down and returns, in the life of one process or between two.

use std::path::Path;
use std::time::Duration;

use rustix::process::{Pid, Resource, Rlimit, prlimit};
use spanbus_loopback::wait_until;

use crate::child::{self, Load, Variables};
use crate::load::{agree, describe, has_all, lost_nothing};
use crate::receiver::{PROTOCOLS, Protocol, Receiver};
use crate::{Finding, MAX_PEAK_MIB, Run, each, require};

pub fn receiver_that_is_down(protocol: Protocol) -> Receiver {
    let receiver = Receiver::new(protocol, Duration::ZERO);
    receiver.set_down(true);
    receiver
}

pub fn within_the_queue(run: &mut Run) -> Finding {
    let (margin, outage) = (run.seconds(0.25, 5.0), run.seconds(1.0, 60.0));
    each(PROTOCOLS, |protocol| {
        let (load, receiver) =
            (Load::steady(200, outage + 2.0 * margin), Receiver::new(protocol, Duration::ZERO));
        // A short run may end before its first request, so there the outage begins with it.
        receiver.set_down(!run.long);
        let process = child::start(load, receiver.variables())?;
        std::thread::sleep(Duration::from_secs_f64(margin));
        receiver.set_down(true);
        std::thread::sleep(Duration::from_secs_f64(outage));
        wait_until(|| receiver.turned_away() >= 2);
        receiver.set_down(false);
        let summary = child::finish(process, load)?;
        require(
            lost_nothing(load, &summary, &receiver) && summary.peak < MAX_PEAK_MIB,
            format!(
                "{}; {} requests turned away",
                describe(load, &summary, &receiver),
                receiver.turned_away()
            ),
        )
    })
}

pub fn beyond_the_queue(run: &mut Run) -> Finding {
    let load = Load::steady(10_000, run.seconds(5.0, 15.0));
    let receiver = receiver_that_is_down(Protocol::OtlpHttp);
    let mut process = child::start(load, receiver.variables())?;
    child::wait_until_emitted(&mut process)?;
    receiver.set_down(false);
    let summary = child::finish(process, load)?;
    let has_every_failure = receiver.arrived().failures == load.failures();
    require(
        agree(&summary, &receiver)
            && summary.sinks[0].dropped > 0
            && has_every_failure
            && summary.peak < MAX_PEAK_MIB,
        describe(load, &summary, &receiver),
    )
}

pub fn with_spool(receiver: &Receiver, spool: &Path) -> Variables {
    let mut variables = receiver.variables();
    variables.push(("SPANBUS_SPOOL_DIR", spool.display().to_string()));
    variables
}

/// How many files in `spool` have names that end so.
pub fn files(spool: &Path, ending: &str) -> usize {
    let entries = spool.read_dir().into_iter().flatten().flatten();
    entries.filter(|entry| entry.file_name().to_string_lossy().ends_with(ending)).count()
}

/// Runs two processes side by side, and gives how many events they left in the spool.
fn two_processes(load: Load, receiver: &Receiver, spool: &Path) -> Result<u64, Box<dyn std::error::Error>> {
    let first = child::start(load, with_spool(receiver, spool))?;
    let second = child::start(load, with_spool(receiver, spool))?;
    Ok(child::finish(first, load)?.sinks[0].spooled + child::finish(second, load)?.sinks[0].spooled)
}

pub fn restart(run: &mut Run) -> Finding {
    let load = Load::at_once(if run.long { 10_000 } else { 500 });
    let both = Load::at_once(2 * load.traces);
    each(PROTOCOLS, |protocol| {
        let (receiver, spool) =
            (receiver_that_is_down(protocol), run.folder.path().join(format!("{protocol:?}")));
        let spooled = two_processes(load, &receiver, &spool)?;
        receiver.set_down(false);
        two_processes(Load::at_once(0), &receiver, &spool)?;
        require(
            spooled == both.events() && has_all(both, &receiver) && files(&spool, ".spool") == 0,
            format!(
                "two processes spooled {spooled} of {} events, and from two later ones came {:?}",
                both.events(),
                receiver.arrived()
            ),
        )
    })
}

pub fn killed_while_spooling(run: &mut Run) -> Finding {
    let (receiver, spool) = (receiver_that_is_down(Protocol::OtlpHttp), run.folder.path().join("killed"));
    let (kills, mut in_mid_write) = (if run.long { 40 } else { 5 }, 0);
    for _ in 0..kills {
        let earlier = files(&spool, ".spool");
        let mut process = child::start(Load::steady(2_000, 120.0), with_spool(&receiver, &spool))?;
        // After one whole file it is killed at the sight of an unfinished one, or else of a few more.
        wait_until(|| match files(&spool, ".spool") - earlier {
            0 => false,
            whole => whole > 3 || files(&spool, ".spool-part") > 0,
        });
        process.kill().and_then(|()| process.wait())?;
        in_mid_write += files(&spool, ".spool-part");
    }
    let whole_files = files(&spool, ".spool");
    receiver.set_down(false);
    let output = child::start(Load::at_once(0), with_spool(&receiver, &spool))?.wait_with_output()?;
    let (arrived, said) = (receiver.arrived(), String::from_utf8_lossy(&output.stderr));
    require(
        arrived.spans >= whole_files as u64
            && arrived.repeated == 0
            && files(&spool, ".spool") == 0
            && !said.contains("damaged"),
        format!(
            "{kills} kills, {in_mid_write} in mid-write, left {whole_files} whole files, from which came {arrived:?}"
        ),
    )
}

/// A limit on a file's size stands for the full disk.
pub fn spool_on_a_full_disk(run: &mut Run) -> Finding {
    let (receiver, spool) = (receiver_that_is_down(Protocol::OtlpHttp), run.folder.path().join("full"));
    let load = Load::steady(1_000, 2.0);
    // The child inherits the limit, so it has it from its first write.
    let limit = |current| prlimit(None::<Pid>, Resource::Fsize, Rlimit { current, maximum: None });
    let earlier = limit(Some(run.random.u64(1..1000)))?;
    let process = child::start(load, with_spool(&receiver, &spool));
    limit(earlier.current)?;
    let mut process = process?;
    child::wait_to_hear(&mut process, "cannot write to the spool")?;
    receiver.set_down(false);
    let summary = child::finish(process, load)?;
    require(
        lost_nothing(load, &summary, &receiver) && files(&spool, "-part") == 0,
        describe(load, &summary, &receiver),
    )
}
