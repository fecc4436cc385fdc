//! The fault harness; `e2e/faults/run` builds and starts it. Each scenario is a real process that
//! uses the SDK with its default settings, watched by this one.

mod child;
mod disk;
mod huge;
mod network;

use std::path::PathBuf;
use std::process::ExitCode;

/// What a scenario found, or what went wrong.
type Finding = Result<String, Box<dyn std::error::Error>>;

struct Run {
    long: bool,
    random: fastrand::Rng,
    folder: tempfile::TempDir,
    /// The program `aborts`, built with `panic = "abort"`.
    aborts: PathBuf,
}

type Scenario = (&'static str, fn(&mut Run) -> Finding);

const SCENARIOS: [Scenario; 7] = [
    ("steady load", network::steady_load),
    ("receiver dies, hangs and returns", network::outage),
    ("disk fills and is freed", disk::full),
    ("stdout is a closed pipe", disk::closed_pipe),
    ("kill -9", disk::killed),
    ("panic = \"abort\"", disk::aborted),
    ("huge input", huge::watch),
];

fn require(holds: bool, finding: String) -> Finding {
    if holds { Ok(finding) } else { Err(finding.into()) }
}

fn run(arguments: &[&str]) -> Result<usize, Box<dyn std::error::Error>> {
    let (aborts, mut options) = match arguments {
        ["--emit", traces] => return child::emit(traces.parse()?).map(|()| 0),
        ["--huge"] => return huge::feed().map(|()| 0),
        [aborts, options @ ..] => (aborts, options),
        [] => return Err("run e2e/faults/run [--long] [--seed N]".into()),
    };
    let mut run = Run {
        long: false,
        random: fastrand::Rng::with_seed(1),
        folder: tempfile::tempdir()?,
        aborts: aborts.into(),
    };
    while !options.is_empty() {
        match options {
            ["--long", rest @ ..] => (run.long, options) = (true, rest),
            ["--seed", seed, rest @ ..] => {
                (run.random, options) = (fastrand::Rng::with_seed(seed.parse()?), rest)
            }
            _ => {
                return Err(format!("unexpected arguments {options:?}; there are --long and --seed N").into());
            }
        }
    }
    let mut failed = 0;
    for (name, scenario) in SCENARIOS {
        let finding = scenario(&mut run).inspect_err(|_| failed += 1);
        println!("{name}: {}", finding.unwrap_or_else(|error| format!("FAILED: {error}")));
    }
    println!("faults: {} passed, {failed} failed", SCENARIOS.len() - failed);
    Ok(failed)
}

fn main() -> ExitCode {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let failed = run(&arguments.iter().map(String::as_str).collect::<Vec<_>>())
        .inspect_err(|error| eprintln!("error: {error}"));
    if matches!(failed, Ok(0)) { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
