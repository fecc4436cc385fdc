//! `spanbus diff`: what changed between two runs.
//!
//! Each run is summarized as `stats` would, by operation and by model. The [`comparison`] divides the sums by the
//! run's traces, so that runs of different lengths compare, and the [`report`] prints it.

mod comparison;
mod report;

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::Args;

use self::comparison::Comparison;
use crate::logs::runs;
use crate::model::{Filter, Model};
use crate::{Error, terminal};

const EXAMPLES: &str = "\
Examples:
  spanbus diff before.jsonl after.jsonl
  spanbus diff --markdown main.jsonl branch.jsonl > comment.md
  spanbus diff --json --name 'POST /chat' before.jsonl after.jsonl | jq .total.after.cost

Exits with 1 if either log has no trace that passes the filters.";

/// Compare two runs: calls, tokens, cost, latency, failures and scores
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Arguments {
    /// The log of the earlier run [default: the run before the latest]
    #[arg(requires = "after")]
    before: Option<PathBuf>,

    /// The log of the later run [default: the latest]
    after: Option<PathBuf>,

    /// Print one JSON object
    #[arg(long)]
    json: bool,

    /// Print Markdown, as for a pull request
    #[arg(long, conflicts_with = "json")]
    markdown: bool,

    #[command(flatten)]
    filter: Filter,
}

pub(crate) fn run(arguments: Arguments) -> Result<ExitCode, Error> {
    let mut logs: Vec<PathBuf> = arguments.before.into_iter().chain(arguments.after).collect();
    runs::or_latest(&mut logs, 2)?;
    let read = |log: &Path| {
        let mut model = Model::new(&arguments.filter);
        model.read(&[log.to_owned()]).map(|_| model)
    };
    let (before, after) = (read(&logs[0])?, read(&logs[1])?);
    let comparison = Comparison::of(&before.chosen(), &after.chosen());
    for (log, totals) in logs.iter().zip([&comparison.before, &comparison.after]) {
        if totals.traces == 0 {
            terminal::note(format!("{} has no trace to compare", log.display()));
            return Ok(ExitCode::FAILURE);
        }
    }
    terminal::print(&if arguments.json {
        terminal::json_line(&comparison)
    } else if arguments.markdown {
        report::markdown(&comparison)
    } else {
        report::text(&comparison)
    })?;
    Ok(ExitCode::SUCCESS)
}
