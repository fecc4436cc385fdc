//! `spanbus stats`: the model's [`Summary`] of counts, latency, tokens, cost and scores, as a [`report`].

mod report;

use std::mem::ManuallyDrop;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::Args;

use self::report::{Report, Sort};
use crate::logs::runs;
use crate::model::{By, Filter, Model, Summary};
use crate::{Error, terminal};

const EXAMPLES: &str = "\
Examples:
  spanbus stats events.jsonl
  spanbus stats --by model --sort cost events.jsonl events.jsonl.1.gz
  spanbus stats --by session --user ada --since 7d events.jsonl
  spanbus stats --by gen_ai.tool.name events.jsonl
  spanbus stats --json events.jsonl | jq .cost";

/// Total the spans: count, failures, latency, self time, tokens, cost and scores
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Arguments {
    /// JSON logs, plain or gzip; - is standard input [default: the latest run]
    #[arg(value_name = "LOG")]
    logs: Vec<PathBuf>,

    /// Group by operation, model, user, session, day, hour, service, version, outcome, error, kind, trace, or a key of the payload or context
    #[arg(long, value_name = "FIELD", default_value = "operation", value_parser = By::parse)]
    by: By,

    /// The column that orders the groups, the largest first [default: self, or time by day or hour]
    #[arg(long, value_name = "COLUMN")]
    sort: Option<Sort>,

    /// Print one JSON object
    #[arg(long)]
    json: bool,

    /// Exit with 1 if a line is torn or foreign
    #[arg(long)]
    strict: bool,

    #[command(flatten)]
    filter: Filter,
}

pub(crate) fn run(mut arguments: Arguments) -> Result<ExitCode, Error> {
    runs::or_latest(&mut arguments.logs, 1)?;
    let Arguments { by, filter, .. } = &arguments;
    // The process is about to end, and freeing each span would only delay that.
    let mut model = ManuallyDrop::new(Model::grouped(filter, &by.field));
    let bad_lines = model.read(&arguments.logs)?.count();
    let chosen = model.chosen();
    if chosen.is_empty() && !filter.is_empty() {
        return Ok(Filter::report_no_match());
    }
    let summary = Summary::of(&chosen, &by.field);
    if summary.spans > 0 && summary.groups.keys().all(Option::is_none) {
        terminal::note(format!("no span has a value for --by {}", by.name));
    }
    let report = Report::new(summary, by, arguments.sort, bad_lines);
    let text = if arguments.json { terminal::json_line(&report) } else { report.text() };
    terminal::print_verdict(&text, !arguments.strict || bad_lines == 0)
}
