//! The `spanbus` command: record a program, look at a log, and check a set-up.
//!
//! Each subcommand is a module with its `Arguments` and a `run`. They share the reading of [`logs`], the
//! [`model`] of what those say, and the configured [`backends`].
//!
//! Data goes to standard output, and all else to standard error. The exit code is 0 for success, 1 if the
//! command ran and the answer is no, and 2 if it could not run.

mod backends;
mod cache;
mod check;
mod completions;
mod diff;
mod doctor;
mod error;
mod http;
mod logs;
mod memory;
mod messages;
mod model;
mod numbers;
mod run;
mod send;
mod stats;
mod table;
mod terminal;
mod time;
mod tree;
mod view;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

pub(crate) use crate::error::Error;

#[global_allocator]
static ALLOCATOR: memory::Advising = memory::Advising;

const EXAMPLES: &str = "\
Examples:
  spanbus run -- aichat hello                Record any program's model calls
  spanbus tree                               Print the latest run
  SPANBUS_JSON_PATH=events.jsonl cargo run   Write a log from a program that uses spanbus-sdk
  spanbus view events.jsonl                  Read its traces in a browser
  spanbus tree --failed events.jsonl         Print those that failed
  spanbus stats --by model events.jsonl      See what each model cost
  spanbus cache events.jsonl                 See why the prompt cache missed
  spanbus diff before.jsonl after.jsonl      See what a change did
  spanbus check --max-cost 1 events.jsonl    Fail a CI job that spent too much
  spanbus doctor                             Find out why nothing arrives at a backend

Exits with 0 for success, 1 if the command ran and the answer is no, and 2 if it could not run.";

/// Record a program's model calls, look at a log, and check a set-up
#[derive(Parser)]
#[command(name = "spanbus", version, after_help = EXAMPLES)]
struct CommandLine {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Run(run::Arguments),
    View(view::Arguments),
    Tree(tree::Arguments),
    Stats(stats::Arguments),
    Cache(cache::Arguments),
    Diff(diff::Arguments),
    Check(check::Arguments),
    Send(send::Arguments),
    Doctor(doctor::Arguments),
    Completions(completions::Arguments),
}

fn main() -> ExitCode {
    let result = match CommandLine::parse().command {
        Command::Run(arguments) => run::run(arguments),
        Command::View(arguments) => view::run(arguments),
        Command::Tree(arguments) => tree::run(arguments),
        Command::Stats(arguments) => stats::run(arguments),
        Command::Cache(arguments) => cache::run(arguments),
        Command::Diff(arguments) => diff::run(arguments),
        Command::Check(arguments) => check::run(arguments),
        Command::Send(arguments) => send::run(arguments),
        Command::Doctor(arguments) => doctor::run(arguments),
        Command::Completions(arguments) => completions::run(arguments),
    };
    result.unwrap_or_else(Error::report)
}
