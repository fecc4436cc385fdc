//! Standard output and standard error, or the console of a JavaScript host, which has neither.

use std::io::{self, Write};

use crate::WhenFull;

/// Standard output for a sink. In a JavaScript host each write is one call of `console.log`.
pub fn stdout() -> Stream {
    Stream(Which::Output)
}

/// Standard error for a sink. In a JavaScript host each write is one call of `console.error`.
pub fn stderr() -> Stream {
    Stream(Which::Error)
}

/// A standard stream. Each write goes out whole, so the program's own lines cannot land inside it.
#[derive(Debug)]
pub struct Stream(Which);

#[derive(Clone, Copy, Debug)]
enum Which {
    Output,
    Error,
}

impl Stream {
    /// What suits a sink that writes here: to wait if the stream leads to a regular file, else to drop.
    pub fn when_full(&self) -> WhenFull {
        if is_regular_file(self.0) { WhenFull::Wait } else { WhenFull::Drop }
    }
}

impl Write for Stream {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        write_whole(self.0, bytes).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        match self.0 {
            Which::Output => io::stdout().flush(),
            Which::Error => io::stderr().flush(),
        }
    }
}

#[cfg(unix)]
fn is_regular_file(which: Which) -> bool {
    use std::os::fd::AsFd;
    let copy = match which {
        Which::Output => io::stdout().as_fd().try_clone_to_owned(),
        Which::Error => io::stderr().as_fd().try_clone_to_owned(),
    };
    copy.and_then(|copy| std::fs::File::from(copy).metadata()).is_ok_and(|about| about.is_file())
}

/// Windows takes a pipe for a file too.
#[cfg(not(unix))]
fn is_regular_file(_: Which) -> bool {
    false
}

#[cfg(not(all(target_family = "wasm", target_os = "unknown")))]
fn write_whole(which: Which, bytes: &[u8]) -> io::Result<()> {
    match which {
        Which::Output => io::stdout().write_all(bytes),
        Which::Error => io::stderr().write_all(bytes),
    }
}

#[cfg(all(target_family = "wasm", target_os = "unknown"))]
fn write_whole(which: Which, bytes: &[u8]) -> io::Result<()> {
    #[wasm_bindgen::prelude::wasm_bindgen]
    extern "C" {
        #[wasm_bindgen(js_namespace = console, catch)]
        fn log(text: &str) -> Result<(), wasm_bindgen::JsValue>;
        #[wasm_bindgen(js_namespace = console, catch)]
        fn error(text: &str) -> Result<(), wasm_bindgen::JsValue>;
    }
    let text = String::from_utf8_lossy(bytes);
    let text = text.strip_suffix('\n').unwrap_or(&text);
    let written = match which {
        Which::Output => log(text),
        Which::Error => error(text),
    };
    written.map_err(|_| io::Error::other("the console threw"))
}
