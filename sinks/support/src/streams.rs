//! Standard output, or the console of a JavaScript host, which has none.

use std::io::{self, Write};

/// Standard output for a sink. Each write goes out whole, so the program's own lines cannot land
/// inside it. In a JavaScript host each write is one call of `console.log`.
pub fn stdout() -> impl Write + Send + 'static {
    Stdout
}

struct Stdout;

impl Write for Stdout {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        write_whole(bytes).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        io::stdout().flush()
    }
}

#[cfg(not(all(target_family = "wasm", target_os = "unknown")))]
fn write_whole(bytes: &[u8]) -> io::Result<()> {
    io::stdout().write_all(bytes)
}

#[cfg(all(target_family = "wasm", target_os = "unknown"))]
fn write_whole(bytes: &[u8]) -> io::Result<()> {
    #[wasm_bindgen::prelude::wasm_bindgen]
    extern "C" {
        #[wasm_bindgen(js_namespace = console, catch)]
        fn log(text: &str) -> Result<(), wasm_bindgen::JsValue>;
    }
    let text = String::from_utf8_lossy(bytes);
    log(text.strip_suffix('\n').unwrap_or(&text)).map_err(|_| io::Error::other("console.log threw"))
}
