//! An OTLP receiver in a process of its own, so that its work is in no library's figures.
//!
//! It stands in for no real backend: it reads each request far enough to count the spans, and
//! answers 200. It prints its port at the start, and its count for each line on standard input.
//! For the cases with a model client it also plays the provider.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::{Child, ChildStdout, Command, Stdio};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use prost::Message;

static SPANS: AtomicU64 = AtomicU64::new(0);

#[derive(Message)]
struct ExportRequest {
    #[prost(message, repeated, tag = "1")]
    resources: Vec<ResourceSpans>,
}

#[derive(Message)]
struct ResourceSpans {
    #[prost(message, repeated, tag = "2")]
    scopes: Vec<ScopeSpans>,
}

#[derive(Message)]
struct ScopeSpans {
    /// Each span's fields are checked for their framing, and not kept.
    #[prost(message, repeated, tag = "2")]
    spans: Vec<()>,
}

/// The receiver's process, seen from a case. It ends when this is dropped or the case's process ends.
pub struct Receiver {
    process: Child,
    answers: BufReader<ChildStdout>,
    port: u64,
}

impl Receiver {
    pub fn start() -> io::Result<Self> {
        let mut process = Command::new(std::env::current_exe()?)
            .arg("--receiver")
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()?;
        let mut answers = BufReader::new(process.stdout.take().expect("it is piped"));
        let port = read_number(&mut answers)?;
        Ok(Self { process, answers, port })
    }

    pub fn traces_url(&self) -> String {
        format!("http://127.0.0.1:{}/v1/traces", self.port)
    }

    /// The base of an API whose every reply is a stream of this many chunks.
    #[cfg(feature = "clients")]
    pub fn provider_url(&self, chunks: u64) -> String {
        format!("http://127.0.0.1:{}/chunks/{chunks}", self.port)
    }

    /// How many spans have arrived.
    pub fn spans(&mut self) -> io::Result<u64> {
        self.process.stdin.as_mut().expect("it is piped").write_all(b"\n")?;
        read_number(&mut self.answers)
    }
}

fn read_number(input: &mut impl BufRead) -> io::Result<u64> {
    let mut line = String::new();
    input.read_line(&mut line)?;
    line.trim().parse().map_err(io::Error::other)
}

/// The receiver's `main`.
pub fn run() -> io::Result<()> {
    let listener = TcpListener::bind("127.0.0.1:0")?;
    println!("{}", listener.local_addr()?.port());
    std::thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            std::thread::spawn(move || serve(stream));
        }
    });
    for _question in io::stdin().lines() {
        println!("{}", SPANS.load(Relaxed));
    }
    Ok(())
}

fn serve(stream: TcpStream) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let mut stream = BufReader::new(stream);
    let mut body = Vec::new();
    let mut streamed_reply = None;
    while let Some(head) = read_head(&mut stream)? {
        body.resize(head.length, 0);
        stream.read_exact(&mut body)?;
        if let Some(chunks) = head.chunks {
            let reply = streamed_reply.get_or_insert_with(|| crate::provider::reply(chunks));
            stream.get_mut().write_all(reply.as_bytes())?;
            continue;
        }
        for resource in ExportRequest::decode(&body[..])?.resources {
            for scope in resource.scopes {
                SPANS.fetch_add(scope.spans.len() as u64, Relaxed);
            }
        }
        stream.get_mut().write_all(b"HTTP/1.1 200 OK\r\ncontent-length: 0\r\n\r\n")?;
    }
    Ok(())
}

struct Head {
    /// Of the body.
    length: usize,
    /// How long a stream it asks the provider for, if it is a model call.
    chunks: Option<usize>,
}

/// `None` means that the client has left.
fn read_head(stream: &mut impl BufRead) -> io::Result<Option<Head>> {
    let (mut length, mut chunks) = (None, None);
    for line in stream.lines() {
        let line = line?.to_ascii_lowercase();
        if line.is_empty() {
            break;
        }
        if let Some(value) = line.strip_prefix("content-length:") {
            length = value.trim().parse().ok();
        }
        if let Some(path) = line.strip_prefix("post /chunks/") {
            chunks = path.split('/').next().and_then(|count| count.parse().ok());
        }
    }
    Ok(length.map(|length| Head { length, chunks }))
}
