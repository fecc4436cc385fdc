//! How far `send` has come, on standard error: one line that is redrawn on a terminal, and elsewhere a
//! new line now and then.

use std::io::{self, IsTerminal, Write};
use std::time::{Duration, Instant};

use super::targets::Target;
use crate::terminal;

const LINE_INTERVAL: Duration = Duration::from_secs(5);
const ERASE_LINE: &str = "\r\x1b[K";

pub(super) struct Progress {
    can_redraw: bool,
    is_drawn: bool,
    last_line: Option<Instant>,
}

impl Progress {
    pub(super) fn new() -> Self {
        let is_dumb = std::env::var_os("TERM").is_some_and(|term| term == "dumb");
        Self { can_redraw: io::stderr().is_terminal() && !is_dumb, is_drawn: false, last_line: None }
    }

    pub(super) fn show(&mut self, events: u64, targets: &[Target<'_>]) {
        let mut line = format!("{events} events read");
        for Target { backend, .. } in targets {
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

    /// Makes room for another message.
    pub(super) fn clear(&mut self) {
        if std::mem::take(&mut self.is_drawn) {
            let _ = write!(io::stderr(), "{ERASE_LINE}");
        }
    }
}
