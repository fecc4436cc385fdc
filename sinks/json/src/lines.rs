//! The sink's stage: encodes events into one buffer, and writes it a batch at a time.

use std::io::{self, Write};
use std::time::Duration;

use spanbus::internal::callback::isolate;
use spanbus::internal::flat::Chunk;
use spanbus_sink::internal::assembly::{Assembled, Holding, OpenSpans};
use spanbus_sink::internal::stage::{Cause, Link, Stage};

use crate::encode::Encoder;

pub(crate) struct Lines {
    link: Link,
    out: Box<dyn Write + Send>,
    encoder: Encoder,
    /// Only to report those that are still running.
    open: OpenSpans,
    buffer: Vec<u8>,
    /// How many lines the buffer holds.
    lines: u64,
    /// Whether the output ends in the middle of a line.
    is_torn: bool,
}

impl Lines {
    pub(crate) fn new(link: Link, out: Box<dyn Write + Send>, encoder: Encoder) -> Self {
        let open = OpenSpans::new(&link, Holding::CopiesOfStarts);
        Self { link, out, open, encoder, buffer: Vec::new(), lines: 0, is_torn: false }
    }

    /// Adds a line for each report that `give` makes.
    fn add_reports(&mut self, give: impl FnOnce(&mut OpenSpans, &mut dyn FnMut(Assembled<'_>))) {
        give(&mut self.open, &mut |assembled| {
            if let Assembled::Loose(report) = assembled {
                self.encoder.write_line(&mut self.buffer, report);
                self.lines += 1;
            }
        });
    }

    /// Writes the buffer, and counts its lines.
    fn send(&mut self) {
        let lines = std::mem::take(&mut self.lines);
        if lines > 0 && !self.link.is_abandoned() {
            self.link.count(|counts| counts.in_flight += lines);
            let result = isolate("a sink", || self.write_buffer());
            let result = result.unwrap_or_else(|| Err((lines, io::Error::other("the writer panicked"))));
            let failed = result.as_ref().map_or_else(|(failed, _)| lines.min(*failed), |()| 0);
            self.link.count(|counts| {
                counts.in_flight -= lines;
                counts.failed += failed;
                counts.delivered += lines - failed;
            });
            if let Err((_, error)) = result {
                self.link.export_failed(&Cause::of_error(&error));
            }
        }
        self.buffer.clear();
    }

    /// On an error, says how many lines did not get out.
    fn write_buffer(&mut self) -> Result<(), (u64, io::Error)> {
        let first_line = usize::from(self.is_torn);
        if self.is_torn {
            self.buffer.insert(0, b'\n');
        }
        let mut written = 0;
        while written < self.buffer.len() {
            let error = match self.out.write(&self.buffer[written..]) {
                Ok(0) => io::ErrorKind::WriteZero.into(),
                Ok(more) => {
                    written += more;
                    self.is_torn = self.buffer[written - 1] != b'\n';
                    continue;
                }
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                Err(error) => error,
            };
            self.out.flush().map_err(|error| (u64::MAX, error))?;
            // A line that lacks only its line feed reads whole, so it counts as delivered.
            let lost = self.buffer.iter().skip(first_line.max(written + 1)).filter(|byte| **byte == b'\n');
            return Err((lost.count() as u64, error));
        }
        self.out.flush().map_err(|error| (u64::MAX, error))
    }
}

impl Stage for Lines {
    fn take(&mut self, events: &Chunk, _: Duration) {
        self.open.add(events, &mut |_| ());
        let full_lines = (self.link.batch_spans() as u64).saturating_mul(2);
        let full_bytes = self.link.batch_bytes();
        for event in events.events() {
            self.encoder.write_line(&mut self.buffer, event);
            self.lines += 1;
            if self.lines >= full_lines || self.buffer.len() >= full_bytes {
                self.send();
            }
        }
    }

    fn tick(&mut self, _: Duration) {
        self.add_reports(|open, mut out| open.tick(&mut out));
        self.send();
    }

    fn due_in(&self) -> Option<Duration> {
        self.open.due_in()
    }

    fn flush(&mut self, last: bool) -> bool {
        if last {
            self.add_reports(|open, mut out| open.report_recorded(&mut out));
        }
        self.send();
        true
    }

    fn after_fork(&mut self, link: &Link) {
        self.link = link.clone();
        self.open = OpenSpans::new(link, Holding::CopiesOfStarts);
        self.buffer.clear();
        self.lines = 0;
    }
}
