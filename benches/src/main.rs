//! spanbus beside its peers: `cargo run --release -p spanbus-bench --features clients [-- FILTER]`.
//!
//! Each case runs in a process of its own, since all three libraries have global state. The cases
//! take short [`turns`], and each round starts their processes afresh.

mod bodies;
mod cases;
mod counts;
mod footprint;
mod measure;
mod meters;
mod provider;
#[cfg(target_os = "linux")]
mod proxy;
mod receiver;
mod report;
mod turns;

use std::process::{Command, ExitCode};

use crate::cases::CASES;
use crate::measure::Figures;

const ROUNDS: usize = 3;

/// Runs this program again, and reads what it prints.
fn in_own_process<T: std::str::FromStr>(mode: &str, name: &str) -> Result<T, String> {
    let program = std::env::current_exe().map_err(|error| error.to_string())?;
    let output = Command::new(program).args([mode, name]).output().map_err(|error| error.to_string())?;
    let figures = String::from_utf8_lossy(&output.stdout).trim().parse();
    figures.map_err(|_| format!("{name} failed: {}", String::from_utf8_lossy(&output.stderr)))
}

fn run(arguments: &[&str]) -> Result<(), String> {
    let filter = match arguments {
        ["--case", name] => {
            println!("{}", measure::measure(cases::set_up(name)?, turns::wait_for_turn));
            return Ok(());
        }
        ["--counts", "--renew"] => return counts::renew().map_err(|error| error.to_string()),
        ["--counts", filter] => return counts::check(filter).map_err(|error| error.to_string()),
        ["--bursts", name] => return counts::run_bursts(name),
        ["--first-event", name] => return footprint::first_event(name),
        ["--open-spans", name] => return footprint::open_spans(name),
        ["--bodies"] => return bodies::print(),
        #[cfg(target_os = "linux")]
        ["--proxy", spanbus] => return proxy::measure(spanbus).map_err(|error| error.to_string()),
        #[cfg(target_os = "linux")]
        ["--proxy-client", direct] => return proxy::client(direct).map_err(|error| error.to_string()),
        ["--receiver"] => return receiver::run().map_err(|error| error.to_string()),
        [] => "",
        [filter] => filter,
        _ => return Err("usage: spanbus-bench [FILTER]".into()),
    };
    let names: Vec<_> = CASES.iter().map(|case| case.name).filter(|name| name.contains(filter)).collect();
    if names.is_empty() {
        return Err(format!("no case has {filter:?} in its name"));
    }
    let mut rounds = Vec::new();
    for round in 1..=ROUNDS {
        eprintln!("round {round} of {ROUNDS}");
        rounds.push(turns::round(&names).map_err(|error| error.to_string())?);
    }
    let mut results = Vec::new();
    for (index, name) in names.into_iter().enumerate() {
        let of_case: Vec<_> = rounds.iter().map(|round| round[index]).collect();
        results.push((name, Figures::of_rounds(&of_case)));
    }
    report::print(&results);
    if filter.is_empty() { footprint::print().and_then(|()| bodies::print()) } else { Ok(()) }
}

fn main() -> ExitCode {
    if cfg!(debug_assertions) {
        eprintln!("warning: without --release these figures mean nothing");
    }
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let result = run(&arguments.iter().map(String::as_str).collect::<Vec<_>>());
    result.inspect_err(|error| eprintln!("error: {error}")).map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}
