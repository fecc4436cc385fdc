//! `--output`: one page that holds its traces, and needs no server.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use super::page;
use super::store::{Record, Store};
use super::wire::{self, Progress};
use crate::logs::{self, BadLines, Entry};
use crate::model::{Filter, Model};
use crate::{Error, terminal};

/// A browser parses the whole page before it shows any, and a bug report's attachments are limited too.
const MAX_MEGABYTES: usize = 25;
const MAX_BYTES: usize = MAX_MEGABYTES * 1_000_000;

pub(super) fn write(logs: &[PathBuf], filter: &Filter, output: &Path) -> Result<ExitCode, Error> {
    if output.as_os_str() != "-" && !may_write(output) {
        let name = output.display();
        return Err(Error::new(format!(
            "--output would overwrite {name}, which is not a saved page; name a new file, as in --output page.html"
        )));
    }
    let store = load(logs, filter)?;
    let snapshot = store.snapshot()?;
    if snapshot.traces.is_empty() && !filter.is_empty() {
        return Ok(Filter::report_no_match());
    }
    let page = page::saved(&wire::to_json(&snapshot));
    if page.len() > MAX_BYTES {
        return Err(too_large());
    }

    if output.as_os_str() == "-" {
        io::stdout().write_all(page.as_bytes()).map_err(Error::writing)?;
    } else {
        let name = output.display();
        write_private(output, &page).map_err(|error| Error::new(format!("cannot write {name}: {error}")))?;
        let traces = terminal::counted(snapshot.traces.len() as u64, "trace");
        terminal::note(format!("wrote {traces} to {name}"));
    }
    Ok(ExitCode::SUCCESS)
}

/// Where it can, this holds only the traces that go in the page, and gives up once they are too many.
fn load(logs: &[PathBuf], filter: &Filter) -> Result<Store, Error> {
    let chosen = if filter.is_empty() { None } else { Model::choose(logs, filter)? };
    let holds_only_chosen = filter.is_empty() || chosen.is_some();

    let mut store = Store::new(logs, &if holds_only_chosen { Filter::default() } else { filter.clone() })?;
    let mut bad_lines = BadLines::default();
    let mut has_events = false;
    let mut record = Record::default();
    for entry in logs::read(logs)? {
        match entry {
            Entry::Event(event) => {
                has_events = true;
                if chosen.as_ref().is_none_or(|chosen| chosen.contains(&event.trace_id())) {
                    record.set(&event);
                    store.add(&event, &record)?;
                } else {
                    store.log.reach(event.timestamp());
                }
            }
            Entry::Bad(bad) => {
                bad_lines.add(&bad);
                store.log.add_bad_line(&bad);
            }
        }
        if holds_only_chosen && store.json_bytes() > MAX_BYTES {
            return Err(too_large());
        }
    }
    bad_lines.conclude(has_events)?;
    store.log.progress = Progress::Finished;
    store.settle();
    Ok(store)
}

/// Whether nothing would be lost. In `view -o *.jsonl`, the shell makes the first log the output.
fn may_write(output: &Path) -> bool {
    let Ok(about) = output.metadata() else { return true };
    let is_blank_page = about.len() == 0 && output.extension().is_some_and(|ending| ending == "html");
    !about.is_file() || is_blank_page || File::open(output).is_ok_and(page::is_one)
}

/// A page holds all that the log does, so a new one is for its owner alone.
fn write_private(output: &Path, page: &str) -> io::Result<()> {
    let mut options = File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.write(true).create(true).truncate(true).open(output)?.write_all(page.as_bytes())
}

fn too_large() -> Error {
    Error::new(format!(
        "the page would be over {MAX_MEGABYTES} MB; choose fewer traces with {}, or leave out --output",
        Filter::OPTIONS
    ))
}
