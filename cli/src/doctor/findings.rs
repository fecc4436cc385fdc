//! The doctor's report. Each finding is printed as it is made, since a backend can take seconds to fail.

use std::fmt::Display;
use std::io::{self, Write};
use std::process::ExitCode;

use crate::Error;
use crate::terminal::{counted, escape};

const GRADE_COLUMNS: usize = 9;
const ADVICE_COLUMNS: usize = 90;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Grade {
    Ok,
    /// It may be meant, and does not change the exit code.
    Warning,
    Problem,
}

#[derive(Default)]
pub(super) struct Findings {
    problems: u64,
    warnings: u64,
    /// The checks go on without an output, so that the exit code is true.
    write_error: Option<io::Error>,
}

impl Findings {
    /// Prints text that is escaped already.
    pub(super) fn print(&mut self, text: &str) {
        if self.write_error.is_none() {
            self.write_error = io::stdout().write_all(text.as_bytes()).err();
        }
    }

    pub(super) fn add(&mut self, grade: Grade, subject: &str, finding: impl Display) {
        self.problems += u64::from(grade == Grade::Problem);
        self.warnings += u64::from(grade == Grade::Warning);
        let word = match grade {
            Grade::Ok => "ok",
            Grade::Warning => "warning",
            Grade::Problem => "PROBLEM",
        };
        self.print(&format!("{word:GRADE_COLUMNS$}{}\n", escape(&format!("{subject}: {finding}"))));
    }

    /// Adds a line of someone else's words under the last finding.
    pub(super) fn quote(&mut self, words: &str) {
        self.print(&format!("{:GRADE_COLUMNS$}{}\n", "", escape(words)));
    }

    /// Says under the last finding what to change.
    pub(super) fn advise(&mut self, advice: &str) {
        let mut line = String::from("→");
        for word in advice.split(' ') {
            if line.len() + word.len() >= ADVICE_COLUMNS {
                self.quote(&line);
                line = String::from(" ");
            }
            line = format!("{line} {word}");
        }
        self.quote(&line);
    }

    pub(super) fn conclude(mut self) -> Result<ExitCode, Error> {
        self.print(&format!(
            "\n{}, {}\n",
            counted(self.problems, "problem"),
            counted(self.warnings, "warning")
        ));
        if let Some(error @ Error::Message(_)) = self.write_error.map(Error::writing) {
            return Err(error);
        }
        Ok(if self.problems == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
    }
}
