//! `spanbus send`: a log's events, with their own ids and times, into the configured backends.
//!
//! [`targets`] chooses the backends, and each event first goes through the configured [`privacy`]. A file reads faster than a backend takes it, so the events go in
//! bursts, and each [`Target`] is waited for after each. Nothing is dropped for want of room, and memory
//! stays bounded. A backend that stops answering is given up, and the others go on.

mod privacy;
mod progress;
mod targets;

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use clap::Args;
use spanbus::{EventType, OwnedEvent};

use self::privacy::Withheld;
use self::progress::Progress;
use self::targets::Target;
use crate::backends::Backend;
use crate::backends::warnings::Warnings;
use crate::filter::parse_duration;
use crate::logs::{self, BadLines, Entry};
use crate::{Error, terminal};

/// A burst ends at the first gap between traces after this size, since a flush splits an open trace.
const BURST_BYTES: usize = 4 << 20;
/// If there is no gap, it ends here, which is a quarter of a sink's queue.
const MAX_BURST_BYTES: usize = 16 << 20;
const PROGRESS_INTERVAL: Duration = Duration::from_millis(250);

const EXAMPLES: &str = "\
Examples:
  spanbus send events.jsonl
  spanbus send --to sentry --config production.yaml events.jsonl.1.gz
  OTEL_EXPORTER_OTLP_ENDPOINT=http://localhost:4318 spanbus send --service checkout events.jsonl

The configured privacy and filters apply: content goes only with SPANBUS_CAPTURE_CONTENT=true or the like.
Exits with 1 if a backend did not take everything.";

/// Replay logs into the configured backends
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Arguments {
    /// JSON logs, plain or gzip; - is standard input
    #[arg(value_name = "LOG", required = true)]
    logs: Vec<PathBuf>,

    /// The config file [default: SPANBUS_CONFIG, ./spanbus.yaml or ~/.spanbus/config.yaml]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,

    /// Only the backends of this type, such as otlp or sentry; can be repeated
    #[arg(long, value_name = "TYPE")]
    to: Vec<String>,

    /// The service to send as, over the configured one; a log does not name it
    #[arg(long, value_name = "NAME")]
    service: Option<String>,

    /// Give up on a backend that takes nothing for this long
    #[arg(long, value_name = "TIME", default_value = "15s", value_parser = parse_duration)]
    timeout: Duration,
}

pub(crate) fn run(arguments: Arguments) -> Result<ExitCode, Error> {
    let entries = logs::read(&arguments.logs)?;
    let mut warnings = Warnings::listen();
    let backends = targets::start(&arguments, &mut warnings)?;
    let mut sending = Sending {
        targets: targets::choose(&backends, &arguments)?,
        progress: Progress::new(warnings),
        withheld: Withheld::new(),
        events: 0,
        burst_bytes: 0,
        open_spans: 0,
    };
    sending.progress.pass_on_warnings();

    let mut bad_lines = BadLines::default();
    for entry in entries {
        match entry {
            Entry::Event(event) => sending.add(&event),
            Entry::Bad(bad) => {
                sending.progress.clear();
                bad_lines.add(&bad);
            }
        }
    }
    sending.catch_up();
    let outcomes: Vec<_> = sending.targets.iter().map(Target::finish).collect();
    sending.progress.pass_on_warnings();
    sending.progress.clear();
    bad_lines.conclude(sending.events > 0)?;

    let mut summary = format!("read {}\n", terminal::counted(sending.events, "event"));
    for outcome in &outcomes {
        summary += &format!("{}\n", outcome.line);
    }
    summary += &sending.withheld.summary();
    // The exit code matters more than the summary, so a closed pipe must not hide it.
    let written = io::stdout().write_all(summary.as_bytes()).map_err(Error::writing);
    if let Err(error @ Error::Message(_)) = written {
        return Err(error);
    }
    let is_complete = outcomes.iter().all(|outcome| outcome.is_complete);
    Ok(if is_complete { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

struct Sending<'a> {
    targets: Vec<Target<'a>>,
    progress: Progress,
    withheld: Withheld,
    events: u64,
    burst_bytes: usize,
    open_spans: u64,
}

impl<'a> Sending<'a> {
    fn add(&mut self, event: &OwnedEvent) {
        let event = &self.withheld.apply(event);
        for target in &mut self.targets {
            target.give(event);
        }
        self.events += 1;
        self.burst_bytes += event.approximate_size();
        if event.event_type() == EventType::Start {
            self.open_spans += 1;
        } else if event.outcome().is_some() {
            self.open_spans = self.open_spans.saturating_sub(1);
        }

        let limit = if self.open_spans == 0 { BURST_BYTES } else { MAX_BURST_BYTES };
        if self.burst_bytes >= limit {
            self.burst_bytes = 0;
            self.catch_up();
            self.progress.show(self.events, &self.backends());
        }
    }

    /// Waits for all the backends at once, and meanwhile says how that goes.
    fn catch_up(&mut self) {
        let backends = self.backends();
        // Nothing is sent on this channel. It closes when the last thread ends.
        let (still_waiting, all_done) = mpsc::channel::<()>();
        thread::scope(|scope| {
            for target in &mut self.targets {
                let still_waiting = still_waiting.clone();
                scope.spawn(move || {
                    target.catch_up();
                    drop(still_waiting);
                });
            }
            drop(still_waiting);
            while all_done.recv_timeout(PROGRESS_INTERVAL) == Err(RecvTimeoutError::Timeout) {
                self.progress.show(self.events, &backends);
            }
        });
    }

    fn backends(&self) -> Vec<&'a Backend> {
        self.targets.iter().map(|target| target.backend).collect()
    }
}
