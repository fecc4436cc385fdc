//! The JSON sink when its file, pipe or process fails.

use std::path::Path;
use std::process::Command;
use std::time::Duration;

use rustix::process::{Pid, Resource, Rlimit, prlimit};
use spanbus::OwnedEvent;
use spanbus_json::Reader;

use crate::child::{self, SPANS_PER_TRACE, TRACES_PER_SECOND};
use crate::{Finding, Run, require};

/// The log's whole events, and how many of its lines are not.
fn read(log: &Path) -> std::io::Result<(u64, u64)> {
    Ok(Reader::open(log)?
        .fold((0, 0), |(whole, bad), line| (whole + u64::from(line.is_ok()), bad + u64::from(line.is_err()))))
}

fn size(log: &Path) -> u64 {
    log.metadata().map_or(0, |metadata| metadata.len())
}

fn wait_until(holds: impl Fn() -> bool) -> Result<(), &'static str> {
    (0..60_000)
        .any(|_| holds() || (std::thread::sleep(Duration::from_millis(1)), false).1)
        .then_some(())
        .ok_or("the log did not grow")
}

fn logging_to(log: &Path, traces: u64) -> Result<std::process::Child, Box<dyn std::error::Error>> {
    child::spawn(&["--emit", &traces.to_string()], &[("SPANBUS_JSON_PATH", &log.display().to_string())])
}

/// A limit on the file's size stands for the full disk: the kernel takes part of a write, and
/// refuses the rest.
pub fn full(run: &mut Run) -> Finding {
    let (log, traces, room) =
        (run.folder.path().join("full.jsonl"), 2 * TRACES_PER_SECOND, run.random.u64(8_000_000..16_000_000));
    let process = logging_to(&log, traces)?;
    let limit = |current| {
        prlimit(Some(Pid::from_child(&process)), Resource::Fsize, Rlimit { current, maximum: None })
    };
    limit(Some(room))?;
    wait_until(|| size(&log) >= room)?;
    std::thread::sleep(Duration::from_millis(500));
    limit(None)?;
    let ([delivered, dropped, failed], (whole, torn)) =
        (child::counts(&child::finish(process)?, traces)?[0], read(&log)?);
    require(
        whole == delivered && failed > 0 && torn <= 1 && size(&log) > room,
        format!(
            "delivered {delivered}, dropped {dropped} and failed {failed} events; the log has {whole} whole lines and {torn} torn"
        ),
    )
}

pub fn closed_pipe(_: &mut Run) -> Finding {
    let mut process = child::spawn(&["--emit", "5000"], &[("SPANBUS_BACKENDS", "json,console")])?;
    drop(process.stdout.take());
    let sinks = child::counts(&child::finish(process)?, 5000)?;
    require(
        sinks.iter().all(|[_, _, failed]| *failed > 0),
        format!("the program ended well; delivered, dropped and failed: {sinks:?}"),
    )
}

pub fn killed(run: &mut Run) -> Finding {
    let (log, kills) = (run.folder.path().join("killed.jsonl"), if run.long { 100 } else { 5 });
    for _ in 0..kills {
        let (enough, mut process) =
            (size(&log) + run.random.u64(1..2_000_000), logging_to(&log, 60 * TRACES_PER_SECOND)?);
        let grown = wait_until(|| size(&log) >= enough);
        process.kill().and_then(|()| process.wait())?;
        grown?;
    }
    let (whole, torn) = read(&log)?;
    child::finish(logging_to(&log, 100)?)?;
    require(
        torn <= kills && read(&log)? == (whole + 100 * SPANS_PER_TRACE * 2, torn),
        format!(
            "after {kills} kills, {whole} lines read and {torn} were torn; the next run's lines all read"
        ),
    )
}

pub fn aborted(run: &mut Run) -> Finding {
    use std::os::unix::process::ExitStatusExt;
    let log = run.folder.path().join("aborted.jsonl");
    let status = Command::new(&run.aborts)
        .current_dir(&run.folder)
        .env_clear()
        .env("SPANBUS_JSON_PATH", &log)
        .output()?
        .status;
    let events: Vec<OwnedEvent> = Reader::open(&log)?.collect::<Result<_, _>>()?;
    let message = events.last().and_then(|event| event.payload().get("message")?.as_str());
    require(
        status.signal().is_some()
            && events.len() == 202
            && message == Some("on purpose, with password=[masked]"),
        format!("the process ended by {status}; {} of 202 events were written", events.len()),
    )
}
