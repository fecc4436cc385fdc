//! The folder of the logs that `spanbus run` writes, whose names sort by time.

use std::path::{Path, PathBuf};
use std::{fs, io};

use spanbus::internal::clock;

use crate::{Error, terminal, time};

const FOLDER: &str = ".spanbus/runs";

/// The path for a new run of `program`, in a folder that git ignores.
pub(crate) fn new_path(program: &str) -> Result<PathBuf, Error> {
    let folder = Path::new(FOLDER);
    let made =
        fs::create_dir_all(folder).and_then(|()| match fs::File::create_new(folder.join(".gitignore")) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Ok(()),
            ignore_file => io::Write::write_all(&mut ignore_file?, b"*\n"),
        });
    made.map_err(|error| Error::new(format!("cannot write to {FOLDER}: {error}; name a log with --log")))?;
    let time = time::format(clock::since_epoch().as_micros() as u64, "%FT%H%M%S%.6fZ");
    let name: String = program
        .chars()
        .filter(|letter| letter.is_alphanumeric() || "-_".contains(*letter))
        .take(40)
        .collect();
    Ok(folder.join(format!("{time}-{name}.jsonl")))
}

/// If no log is named, takes those of the latest `count` runs, the earliest first.
pub(crate) fn or_latest(logs: &mut Vec<PathBuf>, count: usize) -> Result<(), Error> {
    if !logs.is_empty() {
        return Ok(());
    }
    for entry in fs::read_dir(FOLDER).into_iter().flatten().flatten() {
        let name = entry.file_name().to_string_lossy().into_owned();
        if name.starts_with(|letter: char| letter.is_ascii_digit()) && name.ends_with(".jsonl") {
            logs.push(entry.path());
        }
    }
    let Some(older) = logs.len().checked_sub(count) else {
        let runs = terminal::counted(logs.len() as u64, "run");
        return Err(Error::new(format!(
            "no LOG is named, and {FOLDER} has {runs}; record one with `spanbus run -- COMMAND`"
        )));
    };
    logs.sort();
    logs.drain(..older);
    for log in logs {
        terminal::note(format!("reading {}", log.display()));
    }
    Ok(())
}
