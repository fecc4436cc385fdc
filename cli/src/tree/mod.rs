//! `spanbus tree`: each trace as the console sink prints it.
//!
//! Events are [`gathered`] by trace until the trace is [over](crate::traces). Those that pass the
//! filter are put in [`order`], and the console sink's own code draws them.

mod gathered;
mod order;

use std::io::{self, BufWriter, StdoutLock, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use clap::{Args, ColorChoice};
use spanbus::OwnedEvent;
use spanbus_console::ConsoleSink;

use self::gathered::Gathered;
use crate::filter::Filter;
use crate::logs::{self, BadLines, Entry, Followed};
use crate::traces::Traces;
use crate::{Error, terminal};

/// Above this, quiet traces are printed without waiting for what may yet follow.
const MAX_HELD_BYTES: usize = 16 << 20;
/// A trace that stays open is printed in parts of this many events.
const MAX_PART_EVENTS: usize = 100_000;
/// While following: how long a quiet trace waits for another process to write its share.
const QUIET_WAIT: Duration = Duration::from_millis(500);
/// While following: how long an open trace may have no event before it is printed as it stands.
const OPEN_WAIT: Duration = Duration::from_secs(300);

const EXAMPLES: &str = "\
Examples:
  spanbus tree events.jsonl
  spanbus tree --failed --context userId=ada events.jsonl
  spanbus tree --name 'chat *' --min-duration 2s api.jsonl worker.jsonl.gz
  spanbus tree --unfinished --min-duration 5m events.jsonl
  spanbus tree --follow events.jsonl

Exits with 1 if filters are given and no trace passes them.";

/// Print each trace as a tree with a waterfall
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Arguments {
    /// JSON logs, plain or gzip; - is standard input
    #[arg(value_name = "LOG", required = true)]
    logs: Vec<PathBuf>,

    /// Go on as the logs grow or are rotated
    #[arg(short, long)]
    follow: bool,

    /// When to use colour; auto is on a terminal, unless NO_COLOR is set
    #[arg(long, value_name = "WHEN", default_value = "auto")]
    color: ColorChoice,

    /// The columns that a line may fill [default: the terminal's, or 120]
    #[arg(long, value_name = "COLUMNS")]
    width: Option<u16>,

    #[command(flatten)]
    filter: Filter,
}

pub(crate) fn run(arguments: Arguments) -> Result<ExitCode, Error> {
    let mut printer = Printer::new(&arguments);
    // A pipe may come from a program that is still running, whose traces should not wait for its end.
    if arguments.follow || arguments.logs == [PathBuf::from("-")] {
        for followed in logs::follow(&arguments.logs)? {
            match followed? {
                Followed::Entry(entry) => printer.add(entry)?,
                Followed::CaughtUp => printer.print_what_has_waited()?,
            }
        }
    } else {
        for entry in logs::read(&arguments.logs)? {
            printer.add(entry)?;
        }
    }
    printer.finish()
}

struct Printer<'a> {
    filter: &'a Filter,
    console: ConsoleSink,
    out: BufWriter<StdoutLock<'static>>,
    traces: Traces<Gathered>,
    held_bytes: usize,
    /// The latest time in the logs so far.
    latest: Duration,
    bad_lines: BadLines,
    has_events: bool,
    has_printed: bool,
}

impl<'a> Printer<'a> {
    fn new(arguments: &'a Arguments) -> Self {
        let mut console = ConsoleSink::stdout();
        if arguments.color != ColorChoice::Auto {
            console = console.color(arguments.color == ColorChoice::Always);
        }
        if let Some(columns) = arguments.width {
            console = console.width(columns.into());
        }
        Self {
            filter: &arguments.filter,
            console,
            out: BufWriter::new(io::stdout().lock()),
            traces: Traces::new(),
            held_bytes: 0,
            latest: Duration::ZERO,
            bad_lines: BadLines::default(),
            has_events: false,
            has_printed: false,
        }
    }

    fn add(&mut self, entry: Entry) -> Result<(), Error> {
        match entry {
            Entry::Event(event) => self.add_event(event)?,
            Entry::Bad(bad) => self.bad_lines.add(&bad),
        }
        while let Some(trace) = self.traces.pop_over(|_| self.held_bytes > MAX_HELD_BYTES) {
            self.print(trace)?;
        }
        Ok(())
    }

    fn add_event(&mut self, event: OwnedEvent) -> Result<(), Error> {
        self.has_events = true;
        self.held_bytes += event.approximate_size();
        self.latest = self.latest.max(event.timestamp());
        let trace_id = event.trace_id();
        let trace = self.traces.touch(trace_id);
        self.filter.observe(&mut trace.evidence, &event);
        trace.add(event);

        let part = (trace.events_since_part() >= MAX_PART_EVENTS).then(|| trace.take_finished());
        if trace.is_quiet() {
            self.traces.mark_quiet(trace_id);
        }
        match part {
            Some(part) => self.print(part),
            None => Ok(()),
        }
    }

    fn print_what_has_waited(&mut self) -> Result<(), Error> {
        let is_due = |trace: &Gathered| {
            if trace.is_quiet() {
                return trace.idle() >= QUIET_WAIT;
            }
            let may_yet_pass =
                trace.evidence.is_aging() && !self.filter.accepts(&trace.evidence, self.latest);
            trace.idle() >= OPEN_WAIT && !may_yet_pass
        };
        for trace in self.traces.take_all(is_due) {
            self.print(trace)?;
        }
        self.out.flush().map_err(Error::writing)
    }

    fn print(&mut self, gathered: Gathered) -> Result<(), Error> {
        self.held_bytes -= gathered.bytes();
        if self.filter.accepts(&gathered.evidence, self.latest)
            && let Some(trace) = gathered.into_trace(self.latest)
        {
            self.has_printed = true;
            self.out
                .write_all(spanbus_console::internal::render(&self.console, &trace).as_bytes())
                .map_err(Error::writing)?;
        }
        Ok(())
    }

    fn finish(mut self) -> Result<ExitCode, Error> {
        for trace in self.traces.take_all(|_| true) {
            self.print(trace)?;
        }
        self.out.flush().map_err(Error::writing)?;
        self.bad_lines.conclude(self.has_events)?;
        if !self.has_events {
            terminal::note("the log is empty");
        }
        if !self.has_printed && !self.filter.is_empty() {
            return Ok(Filter::report_no_match());
        }
        Ok(ExitCode::SUCCESS)
    }
}
