//! Serves two users at once and prints their traces. Only this file knows where events go.

mod harness;

use std::error::Error;
use std::path::PathBuf;
use std::process::ExitCode;

use spanbus::{context, run_with_context_async};
use spanbus_sdk::Backend;

use crate::harness::{Agent, Workspace};

const USAGE: &str = "usage: example-agent [--json FILE] [DIR]";
/// A config file or the environment overrides these.
const DEFAULTS: &str = "{ service: { name: example-agent }, backends: [console] }";

#[derive(Default)]
struct Arguments {
    json: Option<PathBuf>,
    folder: Option<PathBuf>,
    help: bool,
}

fn arguments() -> Result<Arguments, String> {
    let (mut arguments, mut words) = (Arguments::default(), std::env::args_os().skip(1));
    while let Some(word) = words.next() {
        match word.to_string_lossy().as_ref() {
            "--json" => {
                arguments.json = Some(words.next().ok_or(format!("--json needs a file\n{USAGE}"))?.into())
            }
            "-h" | "--help" => arguments.help = true,
            text if text.starts_with('-') || arguments.folder.is_some() => {
                return Err(format!("unexpected argument {text:?}\n{USAGE}"));
            }
            _ => arguments.folder = Some(word.into()),
        }
    }
    Ok(arguments)
}

async fn run(arguments: Arguments) -> Result<(), Box<dyn Error>> {
    let agent = Agent::new(Workspace::open(&arguments.folder.unwrap_or(".".into()))?);
    let mut telemetry = spanbus_sdk::builder().defaults(DEFAULTS);
    if let Some(path) = arguments.json {
        telemetry = telemetry.backend(Backend::json(path));
    }
    let guard = telemetry.init()?;

    eprintln!("Two users, one agent. The tools read real files; the model is a scripted stand-in.\n");
    let serve = |user: &'static str, prompt| {
        run_with_context_async(context! { "userId" => user }, || agent.prompt(user, prompt))
    };
    let (ada, bo) =
        tokio::join!(serve("ada", "/explain this folder"), serve("bo", "/back and find the word \"error\""));

    let report = guard.shutdown();
    eprintln!("ada got: {}\nbo got:  {}", ada?.escape_debug(), bo?.escape_debug());
    if report.is_ok() { Ok(()) } else { Err(format!("not all events were delivered: {report}").into()) }
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    let result = match arguments() {
        Ok(arguments) if arguments.help => {
            println!("{USAGE}");
            Ok(())
        }
        Ok(arguments) => run(arguments).await,
        Err(error) => Err(error.into()),
    };
    result.inspect_err(|error| eprintln!("error: {error}")).map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}
