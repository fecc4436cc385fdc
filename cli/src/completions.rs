//! `spanbus completions`: a script that teaches a shell the commands and their options.

use std::io::{self, Write};
use std::process::ExitCode;

use clap::{Args, CommandFactory};
use clap_complete::Shell;

use crate::{CommandLine, Error};

const EXAMPLES: &str = "\
Examples:
  source <(spanbus completions bash)
  spanbus completions zsh > ~/.zfunc/_spanbus
  spanbus completions fish > ~/.config/fish/completions/spanbus.fish";

/// Print a shell's completion script
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Arguments {
    /// The shell to complete in
    shell: Shell,
}

pub(crate) fn run(arguments: Arguments) -> Result<ExitCode, Error> {
    // Through a buffer, since `generate` panics if a write fails.
    let mut script = Vec::new();
    clap_complete::generate(arguments.shell, &mut CommandLine::command(), "spanbus", &mut script);
    io::stdout().write_all(&script).map_err(Error::writing)?;
    Ok(ExitCode::SUCCESS)
}
