//! `spanbus run`: a program's model calls and telemetry in one log, with no change to the program.
//!
//! ```text
//!            ┌─ model calls ─► proxy ─► the route's upstream
//! child ─► gateway               │ the exchange reader
//!            └─ telemetry ─► receiver ─► recorder ─► the log, the backends, and the closing report
//! ```
//!
//! The [`child`] finds the [`gateway`] through its [`environment`], which has a variable for each of the [`routes`].
//! The run is one span. Nothing is printed while the child lives, since the terminal is the child's.

mod child;
mod environment;
mod gateway;
mod own_settings;
mod proxy;
mod receiver;
mod recorder;
mod refusals;
mod report;
mod routes;

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::{ExitCode, ExitStatus};
use std::sync::Arc;
use std::time::{Duration, Instant};

use spanbus::internal::received::remember;
use spanbus::{Content, Context, ErrorInfo, Operation, Privacy, Span, payload};
use tokio::process::Command;

use self::child::Signals;
use self::gateway::Gateway;
use self::proxy::Proxy;
use self::receiver::Receiver;
use self::recorder::Recorder;
use self::routes::{Routes, Upstream};
use crate::backends::warnings::Warnings;
use crate::http::{self, Server};
use crate::logs::runs;
use crate::model::Filter;
use crate::view::Viewer;
use crate::{Error, terminal};

const EXAMPLES: &str = "\
Examples:
  spanbus run -- aichat 'name a river'                  Then `spanbus tree` prints it
  spanbus run --capture --view -- cargo test            With the prompts, live in a browser
  spanbus run --upstream LLM_URL=https://llm.example.com/v1 -- ./agent

Exits as the command does.";

/// Run a program, and record its model calls, spans and logs
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Arguments {
    /// Append to this log [default: a new one in .spanbus/runs]
    #[arg(long, value_name = "FILE")]
    log: Option<PathBuf>,

    /// Record prompts, replies and the command's arguments too
    #[arg(long)]
    capture: bool,

    /// Open the viewer on the log, and keep it open after the command has ended
    #[arg(long)]
    view: bool,

    /// Ask for the usage of a stream whose client does not, and keep the answer from the client
    #[arg(long)]
    ask_usage: bool,

    /// Point this variable at the proxy, and pass its requests to URL; with no URL, leave the variable alone
    #[arg(long, value_name = "VARIABLE=URL", value_parser = Upstream::parse)]
    upstream: Vec<Upstream>,

    /// The config file [default: SPANBUS_CONFIG, ./spanbus.yaml or ~/.spanbus/config.yaml]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,

    /// The program and its arguments
    #[arg(value_name = "COMMAND", required = true, trailing_var_arg = true)]
    command: Vec<OsString>,
}

pub(crate) fn run(arguments: Arguments) -> Result<ExitCode, Error> {
    let runtime = http::runtime()?;
    let ending = runtime.block_on(record(&arguments));
    // A backend that is still being waited for must not hold the exit back.
    runtime.shutdown_background();
    Ok(match ending? {
        Ok(status) => child::end_like(status),
        Err(error) => child::report_failed_start(&arguments.command[0], &error),
    })
}

/// Gives how the child ended, or why it could not start.
async fn record(arguments: &Arguments) -> Result<std::io::Result<ExitStatus>, Error> {
    let program = Path::new(&arguments.command[0]).file_name().unwrap_or_default().to_string_lossy();
    if arguments.log.as_deref() == Some(Path::new("-")) {
        return Err(Error::new("--log needs a file, since standard output is the command's"));
    }
    let routes = Routes::find(&arguments.upstream, &arguments.command)?;
    let mut signals = Signals::listen()?;
    let mut warnings = Warnings::listen();
    let setup = recorder::settings(arguments)?;
    warnings.hide_secrets_of(&setup);
    let log = arguments.log.clone().map_or_else(|| runs::new_path(&program), Ok)?;
    let recorder = Arc::new(Recorder::start(setup, &log, &program)?);
    spanbus::attach(Arc::clone(&recorder)).detach();

    let mut server = Server::bind(0)?;
    let viewer = arguments
        .view
        .then(|| Viewer::start(std::slice::from_ref(&log), &Filter::default(), 0))
        .transpose()?;
    let span = start_span(&program, &arguments.command);
    remember_sentences(span.context(), &arguments.command[1..]);
    let proxy = Proxy::new(span.context().clone(), arguments.ask_usage);
    let receiver = Receiver::new(Arc::clone(&recorder), span.context().clone());
    let gateway = Arc::new(Gateway::new(routes, proxy, receiver)?);
    if let Some(viewer) = &viewer {
        terminal::note(format!("the viewer is at {}", viewer.address));
        viewer.open_in_browser();
    }
    // Whatever becomes of this process, the log then has the run.
    recorder.wait_until_written(None);

    let mut command = Command::new(&arguments.command[0]);
    command.args(&arguments.command[1..]);
    environment::set(&mut command, &gateway, server.port, span.context(), &recorder.fed_backends());
    if arguments.capture {
        command.env("SPANBUS_CAPTURE_CONTENT", "true");
    }
    let ending = tokio::select! {
        ending = child::run(command, &mut signals) => ending,
        never = server.serve(gateway::LIMITS, gateway.clone()) => match never {},
    };
    let ended = Instant::now();
    server.close().await;
    close_span(span, &ending);

    let finishing = tokio::task::spawn_blocking(move || recorder.finish());
    let recorded = tokio::select! {
        Ok(recorded) = finishing => recorded,
        () = next_interruption(&mut signals, ended) => return Ok(ending),
    };
    if ending.is_ok() {
        report::print(arguments, &log, &recorded, &gateway, &warnings);
        if viewer.is_some() {
            terminal::note("the viewer is still running; press Ctrl-C to stop it");
            next_interruption(&mut signals, ended).await;
        }
    } else if arguments.log.is_none() {
        // A mistyped command must not become the latest run.
        let _ = std::fs::remove_file(&log);
    }
    Ok(ending)
}

/// The Ctrl-C that ended the child may be heard after its end, and is not a second one.
async fn next_interruption(signals: &mut Signals, childs_end: Instant) {
    loop {
        signals.interruption().await;
        if childs_end.elapsed() > Duration::from_millis(500) {
            return;
        }
    }
}

fn start_span(program: &str, command: &[OsString]) -> Span {
    let mut fields = payload! { "process.executable.name" => program };
    if Privacy::is_capturing() {
        let line = command.join(" ".as_ref());
        fields.insert("process.command_line", &Content::new(line.to_string_lossy()));
    }
    let variable = |name| std::env::var(name).ok();
    let parent =
        continued(&Context::current(), variable("TRACEPARENT").as_deref(), variable("TRACESTATE").as_deref());
    let operation =
        Operation::new(program.to_owned()).payload(fields).parent(parent.unwrap_or_else(Context::current));
    spanbus::internal::span::without_source(operation).start()
}

/// An argument of several words may be a prompt, which the child can log before it makes its call.
fn remember_sentences(run: &Context, arguments: &[OsString]) {
    for argument in arguments {
        let text = argument.to_string_lossy();
        let value =
            text.strip_prefix('-').and_then(|option| Some(option.split_once('=')?.1)).unwrap_or(&text);
        if value.contains(' ') {
            remember(run, &payload! { "argument" => Content::new(value).capture(false) });
        }
    }
}

/// `context` under the span that `traceparent` names. A run records everything, even if that was not sampled.
fn continued(context: &Context, traceparent: Option<&str>, tracestate: Option<&str>) -> Option<Context> {
    let parent = context.with_traceparent(traceparent?, tracestate).ok()?;
    if parent.is_sampled() {
        return Some(parent);
    }
    Some(context.with_remote_parent(parent.trace_id()?, parent.span_id()?, true))
}

fn close_span(span: Span, ending: &std::io::Result<ExitStatus>) {
    let code = ending.as_ref().ok().and_then(ExitStatus::code);
    span.context().record(payload! { "process.exit.code" => code });
    match ending {
        Ok(status) if status.success() => span.finish(),
        Ok(status) if child::was_asked_to_stop(*status) => drop(span),
        Ok(status) => span.fail_with(ErrorInfo::new("ExitStatus", status)),
        Err(error) => span.fail_with(ErrorInfo::of_error(error)),
    }
}
