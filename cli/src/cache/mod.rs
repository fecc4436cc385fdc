//! `spanbus cache`: why prompts were not read from the provider's cache, and what that cost.
//!
//! Each call's prompt is set beside an earlier one that it could [`reuse`]. The provider's [`rules`] and the prompts'
//! fingerprints give the [`misses`] their causes, and the [`report`] groups them, each with its [`price`] and, where
//! content was captured, the [`difference`].

mod difference;
pub(crate) mod misses;
mod price;
mod report;
mod reuse;
mod rules;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Args;
use spanbus_genai::Settings;
use spanbus_sdk::internal::Setup;

use self::report::Report;
use crate::logs::runs;
use crate::model::{Filter, Model};
use crate::{Error, logs, terminal};

const EXAMPLES: &str = "\
Examples:
  spanbus cache events.jsonl
  spanbus cache --session c1 --since 2h events.jsonl
  spanbus cache --json events.jsonl | jq '.causes[0]'";

/// Say why the prompt cache missed, and what that cost
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Arguments {
    /// JSON logs, plain or gzip; - is standard input [default: the latest run]
    #[arg(value_name = "LOG")]
    logs: Vec<PathBuf>,

    /// Print one JSON object
    #[arg(long)]
    json: bool,

    /// The config file with your own prices [default: SPANBUS_CONFIG, ./spanbus.yaml or ~/.spanbus/config.yaml]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,

    #[command(flatten)]
    filter: Filter,
}

pub(crate) fn run(mut arguments: Arguments) -> Result<ExitCode, Error> {
    runs::or_latest(&mut arguments.logs, 1)?;
    let prices = Setup::load(arguments.config.as_deref()).map_err(Error::new)?.prices();
    spanbus_genai::configure(Settings::current().prices(prices));

    let mut model = Model::new(&arguments.filter);
    model.read(&arguments.logs)?;
    let chosen = model.chosen();
    if chosen.is_empty() && !arguments.filter.is_empty() {
        return Ok(Filter::report_no_match());
    }
    // A chosen call is compared with earlier ones that the filters leave out, too.
    let mut report = Report::new(&chosen, misses::find(&model.all()));
    if logs::can_read_twice(&arguments.logs) {
        report.find_differences(logs::read_again(&arguments.logs)?);
    }
    terminal::print(&if arguments.json { terminal::json_line(&report) } else { report.text() })?;
    Ok(ExitCode::SUCCESS)
}
