//! The `spanbus` command.

mod error;
mod filter;
mod logs;
mod terminal;
mod view;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

pub(crate) use crate::error::Error;

/// Look at a spanbus log, and check a set-up.
#[derive(Parser)]
#[command(name = "spanbus", version)]
struct CommandLine {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    View(view::Arguments),
}

fn main() -> ExitCode {
    let result = match CommandLine::parse().command {
        Command::View(arguments) => view::run(arguments),
    };
    result.unwrap_or_else(Error::report)
}
