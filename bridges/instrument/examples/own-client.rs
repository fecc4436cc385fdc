//! Traces a client that has no integration, here `ureq`, with the exchange reader. It posts its standard input to a
//! server on this machine, and prints the reply and then the trace:
//!
//! ```sh
//! echo '{"model": "smol", "prompt": "Name a river."}' |
//!   cargo run -p spanbus-instrument --all-features --example own-client -- http://127.0.0.1:11434/api/generate
//! ```

use std::error::Error;
use std::io::{self, Read, Write};

use http::{Method, Uri};
use spanbus::ErrorInfo;
use spanbus_genai::exchange::Exchange;

fn post(url: &Uri, body: &[u8]) -> Result<(), Box<dyn Error>> {
    let mut exchange = Exchange::start(&Method::POST, url, Some(body));
    let request =
        ureq::post(url).content_type("application/json").config().http_status_as_error(false).build();
    let mut response = request.send(body).inspect_err(|error| exchange.fail(ErrorInfo::of_error(error)))?;
    exchange.head(response.status(), response.headers());

    let (mut reader, mut piece) = (response.body_mut().as_reader(), [0; 8192]);
    loop {
        let length =
            reader.read(&mut piece).inspect_err(|error| exchange.fail(ErrorInfo::of_error(error)))?;
        if length == 0 {
            exchange.end();
            return Ok(());
        }
        exchange.data(&piece[..length]);
        io::stdout().write_all(&piece[..length])?;
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let url = std::env::args().nth(1).ok_or("usage: own-client URL < REQUEST")?.parse()?;
    // Dropping the guard flushes, after a failure too.
    let _guard = spanbus_sdk::builder()
        .defaults("{ service: { name: example-own-client }, backends: [console] }")
        .init()?;
    post(&url, io::read_to_string(io::stdin())?.as_bytes())
}
