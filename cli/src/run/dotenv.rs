//! The `.env` files that the child may load. Their loaders let the environment win, so a variable that one of them
//! has must not be set.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};

const NAMES: [&str; 4] = [".env", ".env.local", ".env.development", ".env.production"];

/// The text of them all. Loaders search upwards from the working folder, or from the script that the command names.
pub(super) fn read_all(command: &[OsString]) -> String {
    let mut folders: BTreeSet<PathBuf> = BTreeSet::new();
    for start in command.iter().map(Path::new).chain([Path::new(".")]).flat_map(Path::canonicalize) {
        folders.extend(start.ancestors().map(Path::to_owned));
    }
    let mut text = String::new();
    for file in
        folders.iter().flat_map(|folder| NAMES.map(|name| folder.join(name))).filter(|file| file.is_file())
    {
        text += &String::from_utf8_lossy(&fs::read(file).unwrap_or_default());
        text.push('\n');
    }
    text
}

pub(super) fn sets(dotenv: &str, variable: &str) -> bool {
    for line in dotenv.lines() {
        let line = line.trim_start_matches('\u{feff}').trim_start();
        let name = line.split(['=', ':']).next().unwrap_or_default();
        if name.strip_prefix("export ").unwrap_or(name).trim() == variable {
            return true;
        }
    }
    false
}
