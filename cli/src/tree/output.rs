//! Printing a trace in the form that was asked for.

use std::io::{self, BufWriter, StdoutLock, Write};
use std::process::ExitCode;
use std::time::Duration;

use clap::ColorChoice;
use spanbus_console::ConsoleSink;

use super::conversation::Conversations;
use super::gathered::Gathered;
use super::{Arguments, json};
use crate::model::{Filter, Model, Trace};
use crate::{Error, terminal, time};

/// A trace that is drawn as a tree is printed in parts of this many events.
const MAX_PART_EVENTS: usize = 100_000;

pub(super) struct Output {
    form: Form,
    out: BufWriter<StdoutLock<'static>>,
    has_printed: bool,
}

enum Form {
    Tree(Box<ConsoleSink>),
    Json,
    Messages(Conversations),
}

impl Output {
    pub(super) fn new(arguments: &Arguments) -> Self {
        let form = if arguments.json {
            Form::Json
        } else if arguments.messages {
            Form::Messages(Conversations::default())
        } else {
            let mut console = ConsoleSink::stdout();
            if arguments.color != ColorChoice::Auto {
                console = console.color(arguments.color == ColorChoice::Always);
            }
            if let Some(columns) = arguments.width {
                console = console.width(columns.into());
            }
            Form::Tree(Box::new(console))
        };
        Self { form, out: BufWriter::new(io::stdout().lock()), has_printed: false }
    }

    /// Whether so much of a trace is gathered that it should be printed before the rest comes.
    pub(super) fn wants_part(&self, gathered: &Gathered) -> bool {
        matches!(self.form, Form::Tree(_)) && gathered.events_since_part() >= MAX_PART_EVENTS
    }

    pub(super) fn print(&mut self, model: &Model, trace: &Trace, gathered: Gathered) -> Result<(), Error> {
        let Some(events) = gathered.into_trace(Duration::from_micros(model.latest())) else { return Ok(()) };
        self.has_printed = true;
        let text = match &mut self.form {
            Form::Tree(console) => {
                spanbus_console::internal::render(console, &events, &time::format(trace.start(), "%F UTC"))
            }
            Form::Json => json::line(trace, &events),
            Form::Messages(conversations) => conversations.go_on(trace, &events),
        };
        self.out.write_all(text.as_bytes()).map_err(Error::writing)
    }

    pub(super) fn flush(&mut self) -> Result<(), Error> {
        self.out.flush().map_err(Error::writing)
    }

    pub(super) fn finish(mut self, model: &Model) -> Result<ExitCode, Error> {
        self.flush()?;
        if !model.has_events() {
            terminal::note("the log is empty");
        }
        if !self.has_printed && !model.filter().is_empty() {
            return Ok(Filter::report_no_match());
        }
        if let Form::Messages(conversations) = &self.form {
            conversations.report_what_is_missing();
        }
        Ok(ExitCode::SUCCESS)
    }
}
