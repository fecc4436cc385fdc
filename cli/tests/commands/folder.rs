//! A folder to run the command in, and what a run printed.
//!
//! The command gets an empty environment, so the developer's own backends and config file play no part.

use std::fs::{self, OpenOptions};
use std::io::Write;
use std::path::PathBuf;
use std::process::{Child, Command};
use std::thread;
use std::time::{Duration, Instant};

use serde_json::Value;
use tempfile::TempDir;

use crate::events::lines;

pub const LOG: &str = "events.jsonl";
const PATIENCE: Duration = Duration::from_secs(60);

pub struct Folder(TempDir);

impl Folder {
    pub fn empty() -> Self {
        Self(TempDir::new().unwrap())
    }

    /// With these events in [`LOG`].
    pub fn with_log(events: &[Value]) -> Self {
        Self::empty().with(LOG, lines(events))
    }

    pub fn with(self, name: &str, content: impl AsRef<[u8]>) -> Self {
        fs::write(self.path(name), content).unwrap();
        self
    }

    /// With a config file that names a service and these backends.
    pub fn with_backends(self, backends: &str) -> Self {
        self.with("spanbus.yaml", format!("service: {{ name: shop }}\nbackends: [{backends}]\n"))
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// Empty if there is no such file yet.
    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap_or_default()
    }

    /// Adds to [`LOG`].
    pub fn append(&self, text: &str) {
        let mut file = OpenOptions::new().create(true).append(true).open(self.path(LOG)).unwrap();
        file.write_all(text.as_bytes()).unwrap();
    }

    /// `arguments` are set apart by spaces.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_spanbus"));
        command.args(arguments.split_whitespace()).current_dir(self.0.path()).env_clear();
        command
    }

    pub fn run(&self, arguments: &str) -> Run {
        Run::of(&mut self.command(arguments))
    }
}

#[derive(Debug)]
pub struct Run {
    pub code: i32,
    pub out: String,
    pub err: String,
}

impl Run {
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        Self {
            code: output.status.code().expect("no signal ends it"),
            out: String::from_utf8(output.stdout).unwrap(),
            err: String::from_utf8(output.stderr).unwrap(),
        }
    }

    #[track_caller]
    pub fn exits_with(&self, code: i32) -> &Self {
        assert_eq!(self.code, code, "{self:#?}");
        self
    }

    /// Standard output has `words`, however they are spaced or wrapped.
    #[track_caller]
    pub fn prints(&self, words: &str) -> &Self {
        let squeezed = self.out.split_whitespace().collect::<Vec<_>>().join(" ");
        assert!(squeezed.contains(words), "no {words:?} in:\n{}{}", self.out, self.err);
        self
    }

    /// Standard error has `words`.
    #[track_caller]
    pub fn notes(&self, words: &str) -> &Self {
        assert!(self.err.contains(words), "no {words:?} in:\n{}", self.err);
        self
    }

    /// Neither stream has `words`.
    #[track_caller]
    pub fn never_shows(&self, words: &str) -> &Self {
        assert!(!self.out.contains(words) && !self.err.contains(words), "{words:?} in {self:#?}");
        self
    }

    /// Neither stream has any part of [`HOSTILE`](crate::events::HOSTILE) that a terminal acts on.
    #[track_caller]
    pub fn is_inert(&self) -> &Self {
        for active in ["\u{1b}", "\u{7}", "\u{9b}", "\r", "\nb", "\u{202e}", "\u{2066}"] {
            self.never_shows(active);
        }
        self
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.out).unwrap_or_else(|error| panic!("{error}: {self:#?}"))
    }
}

/// A command that runs until it is dropped.
pub struct Running(pub Child);

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

#[track_caller]
pub fn wait_for<T>(mut attempt: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(result) = attempt() {
            return result;
        }
        assert!(started.elapsed() < PATIENCE, "it never happened");
        thread::sleep(Duration::from_millis(10));
    }
}
