//! `spanbus send`: a log's events, with their own ids and times, into the configured backends.
//!
//! [`targets`] chooses the backends, and each event first goes through the configured [`privacy`]. A file reads faster
//! than a backend takes it, so the events go in bursts, and each [`Target`](targets::Target) is waited for after each.
//! Nothing is dropped for want of room, and only a hash of each event is kept, to know its [`Repeats`]. A backend that
//! stops answering is given up, and the others go on.

mod privacy;
mod progress;
mod targets;

use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use clap::Args;
use rustc_hash::FxHashSet;
use spanbus::{EventType, OwnedEvent, TraceId};

use self::privacy::Withheld;
use self::progress::Progress;
use self::targets::Targets;
use crate::backends::Backend;
use crate::backends::warnings::Warnings;
use crate::logs::{self, BadLines, Entry, Repeats, runs};
use crate::model::{Filter, Model};
use crate::time::parse_duration;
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
    /// JSON logs, plain or gzip; - is standard input [default: the latest run]
    #[arg(value_name = "LOG")]
    logs: Vec<PathBuf>,

    /// The config file [default: SPANBUS_CONFIG, ./spanbus.yaml or ~/.spanbus/config.yaml]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,

    /// Only the backends of this type, such as otlp or sentry; can be repeated
    #[arg(long, value_name = "TYPE")]
    to: Vec<String>,

    /// The service to send as [default: the log's, or else the configured one]
    #[arg(long, value_name = "NAME")]
    service: Option<String>,

    /// Give up on a backend that takes nothing for this long
    #[arg(long, value_name = "TIME", default_value = "15s", value_parser = parse_duration)]
    timeout: Duration,

    #[command(flatten)]
    filter: Filter,
}

pub(crate) fn run(mut arguments: Arguments) -> Result<ExitCode, Error> {
    runs::or_latest(&mut arguments.logs, 1)?;
    let chosen = choose(&arguments)?;
    if chosen.as_ref().is_some_and(FxHashSet::is_empty) {
        return Ok(Filter::report_no_match());
    }
    let entries = logs::read(&arguments.logs)?;
    let mut warnings = Warnings::listen();
    targets::check(&arguments, &mut warnings)?;
    let mut sending = Sending {
        arguments: &arguments,
        targets: Targets::default(),
        progress: Progress::new(warnings),
        withheld: Withheld::new(),
        events: 0,
        burst_bytes: 0,
        open_spans: 0,
    };
    sending.progress.pass_on_warnings();

    let mut bad_lines = BadLines::default();
    let mut repeats = Repeats::default();
    let mut failure = None;
    for entry in entries {
        match entry {
            Entry::Event(event) => {
                let is_chosen = chosen.as_ref().is_none_or(|chosen| chosen.contains(&event.trace_id()));
                if is_chosen && !repeats.is_repeat(&event) {
                    failure = sending.add(&event).err();
                }
            }
            Entry::Bad(bad) => {
                sending.progress.clear();
                bad_lines.add(&bad);
            }
        }
        if failure.is_some() {
            break;
        }
    }
    sending.catch_up();
    let outcomes = sending.targets.finish();
    sending.progress.pass_on_warnings();
    sending.progress.clear();
    if let Some(error) = failure {
        return Err(error);
    }
    bad_lines.conclude(sending.events > 0)?;

    let mut summary = format!("read {}\n", terminal::counted(sending.events, "event"));
    for outcome in &outcomes {
        summary += &format!("{}\n", outcome.line);
    }
    summary += &sending.withheld.summary();
    terminal::print_verdict(&summary, outcomes.iter().all(|outcome| outcome.is_complete))
}

/// The traces that pass the filters, or `None` if none is given.
fn choose(arguments: &Arguments) -> Result<Option<FxHashSet<TraceId>>, Error> {
    if arguments.filter.is_empty() {
        return Ok(None);
    }
    let chosen = Model::choose(&arguments.logs, &arguments.filter)?;
    chosen
        .map(Some)
        .ok_or_else(|| Error::new("with filters, send reads its logs twice; save the input to a file first"))
}

struct Sending<'a> {
    arguments: &'a Arguments,
    targets: Targets,
    progress: Progress,
    withheld: Withheld,
    events: u64,
    burst_bytes: usize,
    open_spans: u64,
}

impl Sending<'_> {
    fn add(&mut self, event: &OwnedEvent) -> Result<(), Error> {
        // Starting the first targets puts the privacy settings in force.
        let targets = self.targets.of(event.service(), self.arguments)?;
        let event = &self.withheld.apply(event);
        for target in targets {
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
            self.progress.show(self.events, &backends(&self.targets));
        }
        Ok(())
    }

    /// Waits for all the backends at once, and meanwhile says how that goes.
    fn catch_up(&mut self) {
        let backends = backends(&self.targets);
        // Nothing is sent on this channel. It closes when the last thread ends.
        let (still_waiting, all_done) = mpsc::channel::<()>();
        thread::scope(|scope| {
            for target in &self.targets.all {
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
}

fn backends(targets: &Targets) -> Vec<&Backend> {
    targets.all.iter().map(|target| &target.backend).collect()
}
