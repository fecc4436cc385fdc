//! The fault harness; `e2e/faults/run` builds and starts it. Each scenario is a real process that
//! uses the SDK with its default settings, watched by this one.

mod child;
mod disk;
mod huge;
mod load;
mod outage;
mod protobuf;
mod receiver;
mod signal;
mod spell;

use std::error::Error;
use std::fmt::Debug;
use std::path::PathBuf;
use std::process::ExitCode;

const USAGE: &str = "e2e/faults/run [--long] [--seed N] [--only WORDS]";
/// The stated bounds of one sink: 64 MiB for its queue, and as much for its open spans.
const MAX_PEAK_MIB: f64 = 128.0;

/// What a scenario found, or what went wrong.
type Finding = Result<String, Box<dyn Error>>;

struct Run {
    long: bool,
    random: fastrand::Rng,
    folder: tempfile::TempDir,
    /// The program `aborts`, built with `panic = "abort"`.
    aborts: PathBuf,
}

impl Run {
    fn seconds(&self, short: f64, long: f64) -> f64 {
        if self.long { long } else { short }
    }
}

type Scenario = (&'static str, fn(&mut Run) -> Finding);

const SCENARIOS: [Scenario; 19] = [
    ("a million spans a second", load::a_million_spans_a_second),
    ("100,000 spans a second at 50 ms", load::a_far_receiver),
    ("400 traces a second at 50 ms", load::errors_to_a_far_receiver),
    ("steady load on two sinks", load::two_sinks),
    ("overload", load::overload),
    ("an outage that the queue holds", outage::within_the_queue),
    ("an outage beyond the queue", outage::beyond_the_queue),
    ("a restart with the spool", outage::restart),
    ("a bad spell at a restart with the spool", spell::with_a_backlog),
    ("a bad spell with only the queue", spell::without_a_spool),
    ("a signal with default settings", signal::flushes),
    ("a signal with a dead receiver", signal::with_a_dead_receiver),
    ("kill -9 while spooling", outage::killed_while_spooling),
    ("the spool's disk is full", outage::spool_on_a_full_disk),
    ("the log's disk fills and is freed", disk::full),
    ("stdout is a closed pipe", disk::closed_pipe),
    ("kill -9 while logging", disk::killed),
    ("panic = \"abort\"", disk::aborted),
    ("huge input", huge::watch),
];

fn require(holds: bool, finding: String) -> Finding {
    if holds { Ok(finding) } else { Err(finding.into()) }
}

/// A line for each of `cases`, all of which must hold.
fn each<T: Copy + Debug>(cases: impl IntoIterator<Item = T>, mut check: impl FnMut(T) -> Finding) -> Finding {
    let (mut lines, mut all_hold) = (String::new(), true);
    for case in cases {
        let finding = check(case);
        all_hold &= finding.is_ok();
        lines += &format!("\n  {case:?}: {}", finding.unwrap_or_else(|error| format!("FAILED: {error}")));
    }
    require(all_hold, lines)
}

/// Returns how many scenarios failed.
fn run(arguments: &[&str]) -> Result<usize, Box<dyn Error>> {
    let (aborts, options) = match arguments {
        ["--emit", load] => return child::emit(serde_json::from_str(load)?).map(|()| 0),
        ["--linger", spans] => return child::linger(spans.parse()?).map(|()| 0),
        ["--huge"] => return huge::feed().map(|()| 0),
        [aborts, options @ ..] => (aborts, options),
        [] => return Err(format!("run {USAGE}").into()),
    };
    let mut run = Run {
        long: false,
        random: fastrand::Rng::with_seed(1),
        folder: tempfile::tempdir()?,
        aborts: aborts.into(),
    };
    let (mut only, mut options) = ("", options.iter().copied());
    while let Some(option) = options.next() {
        match option {
            "--long" => run.long = true,
            "--seed" => run.random.seed(options.next().ok_or("--seed needs a number")?.parse()?),
            "--only" => only = options.next().ok_or("--only needs words from a scenario's name")?,
            _ => return Err(format!("unexpected argument {option:?}; usage: {USAGE}").into()),
        }
    }
    let (mut passed, mut failed) = (0, 0);
    for (name, scenario) in SCENARIOS.iter().filter(|(name, _)| name.contains(only)) {
        match scenario(&mut run) {
            Ok(finding) => {
                passed += 1;
                println!("{name}: {finding}");
            }
            Err(error) => {
                failed += 1;
                println!("{name}: FAILED: {error}");
            }
        }
    }
    if passed + failed == 0 {
        return Err(format!("no scenario has {only:?} in its name").into());
    }
    println!("faults: {passed} passed, {failed} failed");
    Ok(failed)
}

fn main() -> ExitCode {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let failed = run(&arguments.iter().map(String::as_str).collect::<Vec<_>>())
        .inspect_err(|error| eprintln!("error: {error}"));
    if matches!(failed, Ok(0)) { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
