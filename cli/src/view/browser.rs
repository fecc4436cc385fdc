//! Opening an address in the user's browser.

use std::env;
use std::process::{Command, Stdio};
use std::thread;

use crate::terminal;

/// The program that opens an address with the default browser, and its first arguments.
const OPENER: &[&str] = if cfg!(target_os = "macos") {
    &["open"]
} else if cfg!(windows) {
    &["rundll32", "url.dll,FileProtocolHandler"]
} else {
    &["xdg-open"]
};

/// Does not wait, since an opener may run for as long as the browser does.
pub(super) fn open(address: String) {
    let mut command = match env::var_os("BROWSER").filter(|program| !program.is_empty()) {
        Some(program) => Command::new(program),
        None => {
            let mut command = Command::new(OPENER[0]);
            command.args(&OPENER[1..]);
            command
        }
    };
    // Standard input may be the log, and standard output is for the address alone.
    command.arg(address).stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null());
    thread::spawn(move || {
        if !command.status().is_ok_and(|status| status.success()) {
            terminal::note("could not open a browser; open the address above in one");
        }
    });
}
