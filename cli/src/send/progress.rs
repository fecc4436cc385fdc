//! How far `send` has come, on standard error: one line that is redrawn on a terminal, and elsewhere a
//! new line now and then. The backends' warnings go between those lines as they come.

use std::io::{self, IsTerminal, Write};
use std::time::{Duration, Instant};

use crate::backends::warnings::Warnings;
use crate::backends::{Backend, advice};
use crate::terminal;

const LINE_INTERVAL: Duration = Duration::from_secs(5);
const ERASE_LINE: &str = "\r\x1b[K";

pub(super) struct Progress {
    warnings: Warnings,
    /// The advice that was given, so that none is given twice.
    advised: Vec<&'static str>,
    can_redraw: bool,
    is_drawn: bool,
    last_line: Option<Instant>,
}

impl Progress {
    pub(super) fn new(warnings: Warnings) -> Self {
        let is_dumb = std::env::var_os("TERM").is_some_and(|term| term == "dumb");
        Self {
            warnings,
            advised: Vec::new(),
            can_redraw: io::stderr().is_terminal() && !is_dumb,
            is_drawn: false,
            last_line: None,
        }
    }

    pub(super) fn show(&mut self, events: u64, backends: &[&Backend]) {
        self.pass_on_warnings();
        let mut line = format!("{} read", terminal::counted(events, "event"));
        for backend in backends {
            line += &format!(", {} delivered to {}", backend.report().delivered, backend.label);
        }
        if self.can_redraw {
            self.is_drawn = true;
            let _ = write!(io::stderr(), "{ERASE_LINE}{line}");
        } else if self.last_line.is_none_or(|time| time.elapsed() >= LINE_INTERVAL) {
            self.last_line = Some(Instant::now());
            terminal::note(line);
        }
    }

    pub(super) fn pass_on_warnings(&mut self) {
        for warning in self.warnings.take() {
            self.clear();
            terminal::note(format!("{}: {}", warning.source, warning.message));
            if let Some(advice) = advice::for_warning(warning.kind, &warning.source)
                && !self.advised.contains(&advice)
            {
                self.advised.push(advice);
                terminal::note(advice);
            }
        }
    }

    /// Makes room for another message.
    pub(super) fn clear(&mut self) {
        if std::mem::take(&mut self.is_drawn) {
            let _ = write!(io::stderr(), "{ERASE_LINE}");
        }
    }
}
