//! Leaving nothing behind when start-up fails.

use std::path::{Path, PathBuf};

/// Files and folders that did not exist. Unless they are kept, those that are still empty are removed.
#[derive(Default)]
pub(super) struct NewPaths(Vec<PathBuf>);

impl NewPaths {
    /// Notes a path that a sink may be about to create, and the folders above it.
    pub(super) fn expect(&mut self, path: &str) {
        let is_new = |path: &&Path| !path.as_os_str().is_empty() && path.symlink_metadata().is_err();
        self.0.extend(Path::new(path).ancestors().take_while(is_new).map(Path::to_owned));
    }

    pub(super) fn keep(&mut self) {
        self.0.clear();
    }
}

impl Drop for NewPaths {
    fn drop(&mut self) {
        self.0.sort_by_key(|path| std::cmp::Reverse(path.components().count()));
        for path in &self.0 {
            let is_empty_file = path.metadata().is_ok_and(|about| about.is_file() && about.len() == 0);
            // It may never have been made, and the error in hand says more.
            let _ = if is_empty_file { std::fs::remove_file(path) } else { std::fs::remove_dir(path) };
        }
    }
}
