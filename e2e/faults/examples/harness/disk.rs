//! The JSON sink when its file, pipe or process fails.

use std::path::Path;
use std::process::Command;

use rustix::process::{Pid, Resource, Rlimit, prlimit};
use spanbus::OwnedEvent;
use spanbus_json::Reader;
use spanbus_loopback::wait_until;

use crate::child::{self, Counts, Load};
use crate::{Finding, Run, require};

/// The log's whole events, and how many of its lines are not.
fn read(log: &Path) -> std::io::Result<(u64, u64)> {
    Ok(Reader::open(log)?
        .fold((0, 0), |(whole, bad), line| (whole + u64::from(line.is_ok()), bad + u64::from(line.is_err()))))
}

fn size(log: &Path) -> u64 {
    log.metadata().map_or(0, |metadata| metadata.len())
}

fn logging_to(log: &Path, load: Load) -> Result<std::process::Child, Box<dyn std::error::Error>> {
    child::start(load, vec![("SPANBUS_JSON_PATH", log.display().to_string())])
}

/// A limit on the file's size stands for the full disk: the kernel takes part of a write, and
/// refuses the rest.
pub fn full(run: &mut Run) -> Finding {
    let (log, load) = (run.folder.path().join("full.jsonl"), Load::steady(2_500, 4.0));
    let room = run.random.u64(8_000_000..12_000_000);
    let mut process = logging_to(&log, load)?;
    let pid = Pid::from_child(&process);
    let limit = |current| prlimit(Some(pid), Resource::Fsize, Rlimit { current, maximum: None });
    limit(Some(room))?;
    child::wait_to_hear(&mut process, "export failed")?;
    limit(None)?;
    let Counts { delivered, dropped, failed, .. } = child::finish(process, load)?.sinks[0];
    let (whole, torn) = read(&log)?;
    require(
        whole == delivered && failed > 0 && torn <= 1 && size(&log) > room,
        format!(
            "delivered {delivered}, dropped {dropped} and failed {failed} events; the log has {whole} whole lines and {torn} torn"
        ),
    )
}

pub fn closed_pipe(run: &mut Run) -> Finding {
    let (load, config) = (Load::at_once(5000), run.folder.path().join("stdout.yaml"));
    std::fs::write(&config, "backends: [json, { type: console, stream: stdout }]")?;
    let mut process = child::start(load, vec![("SPANBUS_CONFIG", config.display().to_string())])?;
    drop(process.stdout.take());
    let sinks = child::finish(process, load)?.sinks;
    require(sinks.iter().all(|sink| sink.failed > 0), format!("the program ended well, with {sinks:?}"))
}

pub fn killed(run: &mut Run) -> Finding {
    let (log, kills) = (run.folder.path().join("killed.jsonl"), if run.long { 100 } else { 5 });
    for _ in 0..kills {
        let enough = size(&log) + run.random.u64(1..2_000_000);
        let mut process = logging_to(&log, Load::steady(10_000, 60.0))?;
        wait_until(|| size(&log) >= enough);
        process.kill().and_then(|()| process.wait())?;
    }
    let ((whole, torn), last) = (read(&log)?, Load::at_once(100));
    child::finish(logging_to(&log, last)?, last)?;
    require(
        torn <= kills && read(&log)? == (whole + last.events(), torn),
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
