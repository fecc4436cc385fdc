//! `spanbus run`. The child is a shell that shows its variables and waits, so that a test can be its client, byte by
//! byte. `e2e/models` runs real programs.

mod process;
mod proxy;
mod receiver;

use std::collections::HashMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::time::Duration;

use serde_json::{Value, json};
use spanbus_loopback::{Answer, Server};

use crate::folder::{Folder, LOG, Running};

const PROMPT: &str = "Name the longest river, please.";
const JSON: &str = "Content-Type: application/json\r\n";

fn question(stream: bool) -> String {
    json!({ "model": "gpt-4o", "stream": stream, "messages": [{ "role": "user", "content": PROMPT }] })
        .to_string()
}

fn completion(id: &str) -> Vec<u8> {
    let choice =
        json!({ "message": { "role": "assistant", "content": "The Nile." }, "finish_reason": "stop" });
    let usage = json!({ "prompt_tokens": 1000, "completion_tokens": 100 });
    json!({ "id": id, "model": "gpt-4o", "choices": [choice], "usage": usage }).to_string().into()
}

fn model() -> Server {
    Server::new(|_, count| Answer::Reply(200, JSON, completion(&format!("reply-{count}"))))
}

/// A run whose child is waiting.
struct Recording {
    folder: Folder,
    process: Running,
    variables: HashMap<String, String>,
}

/// A run that has ended.
struct Recorded {
    folder: Folder,
    notes: String,
}

impl Recording {
    fn of(upstream: &str, options: &str) -> Self {
        Self::with(Folder::empty(), options, &[("OPENAI_BASE_URL", &format!("{upstream}/v1"))])
    }

    fn with(folder: Folder, options: &str, variables: &[(&str, &str)]) -> Self {
        let log = if options.contains("--log") { String::new() } else { format!("--log {LOG}") };
        let mut command = folder.command(&format!("run {log} {options} -- /bin/sh -c"));
        command.arg("env; echo; read line; exit 0").envs(variables.iter().copied());
        Self::start(folder, command)
    }

    /// The child must print its variables and a blank line.
    #[allow(unsafe_code, reason = "nothing else resets a signal for one child")]
    fn start(folder: Folder, mut command: Command) -> Self {
        // A test run in a shell's background ignores Ctrl-C, and `run` would keep to that.
        let heed_ctrl_c = || {
            // SAFETY: the default action is no handler of ours.
            unsafe { libc::signal(libc::SIGINT, libc::SIG_DFL) };
            Ok(())
        };
        // SAFETY: that call is safe between fork and exec.
        unsafe { command.pre_exec(heed_ctrl_c) };
        let mut process =
            command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let lines = BufReader::new(process.stdout.as_mut().unwrap()).lines().map(Result::unwrap);
        let pair =
            |line: String| line.split_once('=').map(|(name, value)| (name.to_owned(), value.to_owned()));
        let variables = lines.map_while(pair).collect();
        Self { folder, process: Running(process), variables }
    }

    /// The host and the path of a variable's address.
    fn address(&self, variable: &str) -> (&str, &str) {
        let address = self.variables[variable].strip_prefix("http://").unwrap();
        address.split_at(address.find('/').unwrap())
    }

    fn send(&self, request: &[u8]) -> TcpStream {
        let mut connection = TcpStream::connect(self.address("OTEL_EXPORTER_OTLP_ENDPOINT").0).unwrap();
        connection.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
        connection.write_all(request).unwrap();
        connection
    }

    fn begin(&self, variable: &str, path: &str, headers: &str, body: impl AsRef<[u8]>) -> TcpStream {
        let ((host, base), body) = (self.address(variable), body.as_ref());
        let head = format!(
            "POST {base}{path} HTTP/1.1\r\nHost: {host}\r\nConnection: close\r\nContent-Length: {}\r\n{headers}\r\n",
            body.len()
        );
        self.send(&[head.as_bytes(), body].concat())
    }

    fn ask(&self, headers: &str, body: &str) -> String {
        rest_of(self.begin("OPENAI_BASE_URL", "/chat/completions", headers, body))
    }

    fn export(&self, path: &str, headers: &str, body: impl AsRef<[u8]>) -> String {
        rest_of(self.begin("OTEL_EXPORTER_OTLP_ENDPOINT", path, headers, body))
    }

    fn end(mut self) -> Recorded {
        drop(self.process.0.stdin.take());
        let notes = rest_of(self.process.0.stderr.take().unwrap());
        assert!(self.process.0.wait().unwrap().success(), "{notes}");
        Recorded { folder: self.folder, notes }
    }
}

impl Recorded {
    fn log(&self) -> String {
        self.folder.read(LOG)
    }

    /// The closing events.
    fn spans(&self) -> Vec<Value> {
        let events =
            self.log().lines().map(|line| serde_json::from_str(line).unwrap()).collect::<Vec<Value>>();
        events.into_iter().filter(|event| event["outcome"].is_string()).collect()
    }

    fn stats(&self, options: &str) -> Value {
        self.folder.run(&format!("stats --strict --json {options} {LOG}")).exits_with(0).json()
    }

    #[track_caller]
    fn notes(&self, words: &str) -> &Self {
        assert!(self.notes.contains(words), "no {words:?} in:\n{}", self.notes);
        self
    }

    #[track_caller]
    fn keeps_secret(&self, secret: &str) -> &Self {
        assert!(
            !self.log().contains(secret) && !self.notes.contains(secret),
            "{secret}:\n{}{}",
            self.log(),
            self.notes
        );
        self
    }
}

/// Up to the end, or to where the connection broke.
fn rest_of(mut input: impl Read) -> String {
    let mut bytes = Vec::new();
    let _ = input.read_to_end(&mut bytes);
    String::from_utf8_lossy(&bytes).into()
}

fn read_through(input: &mut impl Read, ending: &str) -> String {
    let mut bytes = Vec::new();
    while !bytes.ends_with(ending.as_bytes()) {
        assert_eq!(input.take(1).read_to_end(&mut bytes).unwrap(), 1, "{}", String::from_utf8_lossy(&bytes));
    }
    String::from_utf8(bytes).unwrap()
}

fn status(response: &str) -> &str {
    response.get(9..12).unwrap_or_default()
}
