//! `spanbus tree`: each trace as the console sink draws it, as JSON, or as a conversation.
//!
//! The model chooses the traces. Their events are [`gathered`], from [`files`] or from [`streams`], put in [`order`]
//! and given to the [`output`].

mod conversation;
mod files;
mod gathered;
mod json;
mod order;
mod output;
mod streams;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, ColorChoice};

use crate::logs::runs;
use crate::model::Filter;
use crate::{Error, logs};

const EXAMPLES: &str = "\
Examples:
  spanbus tree --last 5 events.jsonl
  spanbus tree --failed --user ada --since 2h events.jsonl
  spanbus tree --session c1 --messages events.jsonl
  spanbus tree --json --failed --last 1 events.jsonl
  spanbus tree --name 'chat *' --min-duration 2s api.jsonl worker.jsonl.gz
  spanbus tree --unfinished --min-duration 5m events.jsonl
  spanbus tree --follow events.jsonl

Exits with 1 if filters are given and no trace passes them.";

/// Print each trace as a tree with a waterfall
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Arguments {
    /// JSON logs, plain or gzip; - is standard input [default: the latest run]
    #[arg(value_name = "LOG")]
    logs: Vec<PathBuf>,

    /// Go on as the logs grow or are rotated
    #[arg(short, long)]
    follow: bool,

    /// Print each whole trace as one line of JSON
    #[arg(long)]
    json: bool,

    /// Print what users and models said, each message once; needs a log with content
    #[arg(long, conflicts_with = "json")]
    messages: bool,

    /// When to use colour; auto is on a terminal, unless NO_COLOR is set
    #[arg(long, value_name = "WHEN", default_value = "auto")]
    color: ColorChoice,

    /// The columns that a line may fill [default: the terminal's, or 120]
    #[arg(long, value_name = "COLUMNS")]
    width: Option<u16>,

    #[command(flatten)]
    filter: Filter,
}

pub(crate) fn run(mut arguments: Arguments) -> Result<ExitCode, Error> {
    runs::or_latest(&mut arguments.logs, 1)?;
    if arguments.follow || !logs::can_read_twice(&arguments.logs) {
        streams::print(&arguments)
    } else {
        files::print(&arguments)
    }
}
