//! The backend of a program [under `spanbus run`](crate::under_run): a JSON log, each batch of which is posted there.

use std::io::{self, BufRead, BufReader, Write};
use std::net::TcpStream;
use std::time::Duration;

use spanbus_json::JsonSink;
use spanbus_sink::WhenFull;

use super::BackendType;
use crate::Setting;
use crate::under_run::{EVENTS_PATH, OWN_BACKENDS_HEADER};

pub(crate) const NAME: &str = "run";
const TIMEOUT: Option<Duration> = Some(Duration::from_secs(10));

pub(crate) fn describe(address: Setting, own_backends: String) -> BackendType {
    BackendType::new(NAME, move |config| {
        let poster = address.read("the address that `spanbus run` sets", |address| {
            let (host, path) = address.strip_prefix("http://")?.split_once('/')?;
            let head = format!("POST /{path}{EVENTS_PATH} HTTP/1.0\r\nHost: {host}\r\n{OWN_BACKENDS_HEADER}: {own_backends}\r\n");
            Some(Poster { host: host.into(), head })
        })?;
        let sink = super::json::with_service(JsonSink::writer(poster), config);
        Ok(sink.options(|options| config.options(options.when_full(WhenFull::Wait))).build())
    })
}

/// Makes a request of each write. The HTTP client, with its TLS, is not among the default features.
struct Poster {
    host: String,
    /// All but the length.
    head: String,
}

impl Write for Poster {
    fn write(&mut self, lines: &[u8]) -> io::Result<usize> {
        let mut connection = TcpStream::connect(&self.host)?;
        connection.set_read_timeout(TIMEOUT)?;
        connection.set_write_timeout(TIMEOUT)?;
        let head = format!("{}Content-Length: {}\r\n\r\n", self.head, lines.len());
        connection.write_all(&[head.as_bytes(), lines].concat())?;
        let mut answer = String::new();
        BufReader::new(connection).read_line(&mut answer)?;
        match answer.split(' ').nth(1) {
            Some("200") => Ok(lines.len()),
            status => {
                Err(io::Error::other(format!("`spanbus run` answered {}", status.unwrap_or("nothing"))))
            }
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
