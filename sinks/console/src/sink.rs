use std::fmt;
use std::io::{self, IsTerminal, Write};
use std::time::Duration;

use spanbus_sink::{Batch, ExportError, Exporter, Options, Sink, Stream, Trace};

use crate::tree::{self, Style};

/// Describes a sink that prints traces for people to read.
///
/// A point event has a line of its own, at once, if it is outside any open span, past what is held for its span, or
/// in a span that stays open. A warning or an error shares its line only with exact repeats.
#[must_use = "call `build`, and pass the sink to `spanbus::attach`"]
pub struct ConsoleSink {
    printer: Printer,
    options: Options,
}

impl ConsoleSink {
    /// Prints on standard output, or in a JavaScript host with `console.log`. A terminal gets its
    /// own width, and colour unless `NO_COLOR` is set or `TERM` is `dumb`.
    pub fn stdout() -> Self {
        Self::stream(spanbus_sink::stdout()).fit(io::stdout().is_terminal())
    }

    /// Like [`stdout`](Self::stdout), on standard error or with `console.error`. It keeps traces out of what
    /// the program itself prints, such as an MCP server's protocol.
    pub fn stderr() -> Self {
        Self::stream(spanbus_sink::stderr()).fit(io::stderr().is_terminal())
    }

    fn stream(stream: Stream) -> Self {
        let when_full = stream.when_full();
        Self::writer(stream).options(|options| options.when_full(when_full))
    }

    /// Prints to `out`, 120 columns wide and without colour.
    pub fn writer(out: impl Write + Send + 'static) -> Self {
        let delay = Duration::from_millis(if cfg!(target_family = "wasm") { 0 } else { 50 });
        Self {
            printer: Printer { out: Box::new(out), style: Style { color: false, width: 120 } },
            options: Options::new().batch_delay(delay),
        }
    }

    /// Turns colour on or off, whatever the output is.
    pub fn color(mut self, color: bool) -> Self {
        self.printer.style.color = color;
        self
    }

    /// Sets the columns that a line may fill. Fields that do not fit are left out, and marked.
    pub fn width(mut self, columns: usize) -> Self {
        self.printer.style.width = columns;
        self
    }

    /// Changes how the sink queues and batches. Its batch delay starts at 50 ms.
    pub fn options(self, change: impl FnOnce(Options) -> Options) -> Self {
        Self { options: change(self.options), ..self }
    }

    /// Starts the sink.
    pub fn build(self) -> Sink {
        Sink::new("console", self.printer, self.options)
    }

    fn fit(mut self, is_terminal: bool) -> Self {
        #[cfg(any(unix, windows))]
        if let (true, Some((terminal_size::Width(columns), _))) =
            (is_terminal, terminal_size::terminal_size())
        {
            self.printer.style.width = columns.into();
        }
        // The classic console prints escape codes as text until it is told otherwise.
        #[cfg(windows)]
        let is_terminal = is_terminal && anstyle_query::windows::enable_ansi_colors().unwrap_or(true);
        self.printer.style.color =
            wants_color(is_terminal, |name| std::env::var_os(name).unwrap_or_default());
        self
    }
}

/// The lines that `sink` would print for `trace`, each with its time of day in UTC, under a heading with this `date`.
pub fn render(sink: &ConsoleSink, trace: &Trace, date: &str) -> String {
    tree::render(trace, sink.printer.style, Some(date))
}

fn wants_color(is_terminal: bool, variable: impl Fn(&str) -> std::ffi::OsString) -> bool {
    is_terminal && variable("NO_COLOR").is_empty() && variable("TERM") != "dumb"
}

struct Printer {
    out: Box<dyn Write + Send>,
    style: Style,
}

impl Exporter for Printer {
    type Item = Trace;

    fn export(&mut self, batch: &mut Batch<'_, Trace>) -> Result<(), ExportError> {
        let text: String = batch.items().iter().map(|trace| tree::render(trace, self.style, None)).collect();
        self.out.write_all(text.as_bytes())?;
        Ok(self.out.flush()?)
    }

    fn failed_while_open(&mut self, part: &Trace) {
        // If this cannot be written, nor will the tree be, and that is counted.
        let _ = self
            .out
            .write_all(tree::render_failures(part, self.style).as_bytes())
            .and_then(|()| self.out.flush());
    }
}

impl fmt::Debug for ConsoleSink {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ConsoleSink")
            .field("style", &self.printer.style)
            .field("options", &self.options)
            .finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::wants_color;

    #[test]
    fn colour_is_for_terminals_that_do_not_decline_it() {
        let with = |set: &'static str, value: &'static str| {
            move |name: &str| if name == set { value } else { "" }.into()
        };
        assert!(wants_color(true, with("NO_COLOR", "")));
        assert!(!wants_color(false, with("NO_COLOR", "")));
        assert!(!wants_color(true, with("NO_COLOR", "1")));
        assert!(!wants_color(true, with("TERM", "dumb")));
    }
}
