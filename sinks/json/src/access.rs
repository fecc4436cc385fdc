//! Who may read a log. Only Unix has modes: elsewhere a file takes its folder's rules.

use std::fs::{File, Metadata, OpenOptions};
use std::io;
#[cfg(unix)]
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt, fchown};

/// Options that create a file for its owner alone.
pub(crate) fn private() -> OpenOptions {
    #[cfg_attr(not(unix), expect(unused_mut))]
    let mut options = File::options();
    #[cfg(unix)]
    options.mode(0o600);
    options
}

#[cfg(unix)]
pub(crate) fn set_mode(file: &File, mode: u32) -> io::Result<()> {
    // Only the owner may change a mode, so one that is right already is left alone.
    if file.metadata()?.mode() & 0o777 == mode {
        return Ok(());
    }
    file.set_permissions(PermissionsExt::from_mode(mode))
}

/// Gives a new file the group and mode of the one before it. If that fails, it stays private.
#[cfg(unix)]
pub(crate) fn inherit(file: &File, earlier: &Metadata) {
    // What one group was allowed must not pass to another.
    let allowed = if fchown(file, None, Some(earlier.gid())).is_ok() { 0o777 } else { 0o707 };
    let _ = set_mode(file, earlier.mode() & allowed);
}

#[cfg(not(unix))]
pub(crate) fn set_mode(_: &File, _: u32) -> io::Result<()> {
    Ok(())
}

#[cfg(not(unix))]
pub(crate) fn inherit(_: &File, _: &Metadata) {}
