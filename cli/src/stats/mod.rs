//! `spanbus stats`: counts, latency, tokens and cost, in one pass.
//!
//! Each [`line`](mod@line) is read only as far as the figures need. The [`tally`] follows the open spans,
//! to know each one's self time and whether its tokens were counted already, and adds it to its
//! [`group`] when it closes. The [`report`] prints the groups.

mod busy;
mod by;
mod group;
mod histogram;
mod line;
mod raw;
mod report;
mod tally;

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::Args;

use self::by::By;
use self::line::Facts;
use self::report::{Report, Sort};
use self::tally::Tally;
use crate::Error;
use crate::logs::{self, BadLines, Entry};

const EXAMPLES: &str = "\
Examples:
  spanbus stats events.jsonl
  spanbus stats --by model --sort cost events.jsonl events.jsonl.1.gz
  spanbus stats --by gen_ai.tool.name events.jsonl
  spanbus stats --json events.jsonl | jq .cost";

/// Total the spans: count, failures, latency, self time, tokens and cost
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Arguments {
    /// JSON logs, plain or gzip; - is standard input
    #[arg(value_name = "LOG", required = true)]
    logs: Vec<PathBuf>,

    /// Group by operation, model, user, outcome, error, kind, trace, or a key of the payload or context
    #[arg(long, value_name = "FIELD", default_value = "operation", value_parser = By::parse)]
    by: By,

    /// The column that orders the groups, the largest first
    #[arg(long, value_name = "COLUMN", default_value = "self")]
    sort: Sort,

    /// Print one JSON object
    #[arg(long)]
    json: bool,

    /// Exit with 1 if a line is torn or foreign
    #[arg(long)]
    strict: bool,
}

pub(crate) fn run(arguments: Arguments) -> Result<ExitCode, Error> {
    let mut tally = Tally::new();
    let mut bad_lines = BadLines::default();
    let mut has_events = false;
    for entry in logs::read_with(&arguments.logs, Facts { by: &arguments.by })? {
        match entry {
            Entry::Event(fact) => {
                has_events = true;
                tally.add(fact);
            }
            Entry::Bad(bad) => bad_lines.add(&bad),
        }
    }
    bad_lines.conclude(has_events)?;

    let report = Report::new(tally.finish(), &arguments.by, arguments.sort, bad_lines.count());
    let mut out = BufWriter::new(io::stdout().lock());
    let written = if arguments.json { report.write_json(&mut out) } else { report.write_table(&mut out) };
    written.and_then(|()| out.flush()).map_err(Error::writing)?;

    let has_failed = arguments.strict && bad_lines.count() > 0;
    Ok(if has_failed { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}
