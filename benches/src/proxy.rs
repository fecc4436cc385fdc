//! `spanbus run` beside a direct connection. This process is the provider, and also the program under `run`, whose
//! `OPENAI_BASE_URL` points at the proxy. The two ways take turns, call by call.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::Command;
use std::sync::{Arc, Barrier};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use crate::provider;

const TIMED_CALLS: usize = 2000;
const PACED_CHUNKS: usize = 500;
const STREAMS: usize = 1000;
const CALLS: usize = 100_000;
const END: &str = "\r\n0\r\n\r\n";

/// Serves the provider's replies while `spanbus` runs this program again, as the [`client`].
pub fn measure(spanbus: &str) -> io::Result<()> {
    let listener = TcpListener::bind("127.0.0.1:0")?;
    let direct = format!("http://{}/v1", listener.local_addr()?);
    let all_open = Arc::new(Barrier::new(STREAMS));
    thread::spawn(move || {
        for connection in listener.incoming().flatten() {
            let all_open = Arc::clone(&all_open);
            thread::spawn(move || provide(connection, &all_open));
        }
    });
    let folder = tempfile::tempdir()?;
    let mut run = Command::new(spanbus);
    run.args(["run", "--log"])
        .arg(folder.path().join("log"))
        .arg(env::current_exe()?)
        .args(["--proxy-client", &direct]);
    let status = run.env("OPENAI_BASE_URL", &direct).status()?;
    if status.success() { Ok(()) } else { Err(io::Error::other(status.to_string())) }
}

/// The query says how: `paced` sends a chunk a millisecond, each after a comment with the time, and `together` stops
/// half way until all the streams are open.
fn provide(mut connection: TcpStream, all_open: &Barrier) -> io::Result<()> {
    connection.set_nodelay(true)?;
    let mut requests = BufReader::new(connection.try_clone()?);
    let reply = provider::reply(20);
    loop {
        let head = read_through(&mut requests, "\r\n\r\n")?;
        requests.read_exact(&mut vec![0; request_body().len()])?;
        if head.contains("?paced") {
            for piece in provider::reply(PACED_CHUNKS).split_inclusive("\n\n\r\n") {
                thread::sleep(Duration::from_millis(1));
                let stamp = format!(": {:020}\n", now().as_nanos());
                let stamp = if piece.contains("data:") {
                    format!("{:x}\r\n{stamp}\r\n", stamp.len())
                } else {
                    String::new()
                };
                connection.write_all([piece, &stamp].concat().as_bytes())?;
            }
        } else if head.contains("?together") {
            let (first, second) = reply.split_at(reply.len() / 2);
            connection.write_all(first.as_bytes())?;
            all_open.wait();
            connection.write_all(second.as_bytes())?;
        } else {
            connection.write_all(reply.as_bytes())?;
        }
    }
}

fn now() -> Duration {
    std::time::UNIX_EPOCH.elapsed().unwrap_or_default()
}

fn request_body() -> String {
    format!(
        r#"{{"model":"gpt-4o","stream":true,"messages":[{{"role":"user","content":"{}"}}]}}"#,
        "word ".repeat(200)
    )
}

fn read_through(input: &mut impl BufRead, ending: &str) -> io::Result<String> {
    let mut text = String::new();
    while !text.ends_with(ending) {
        if input.read_line(&mut text)? == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
    }
    Ok(text)
}

struct Connection {
    socket: BufReader<TcpStream>,
    request: String,
}

impl Connection {
    fn open(base: &str, query: &str) -> io::Result<Self> {
        let (host, path) = base.trim_start_matches("http://").split_once('/').unwrap_or_default();
        let (socket, body) = (TcpStream::connect(host)?, request_body());
        socket.set_nodelay(true)?;
        let request = format!(
            "POST /{path}/chat/completions?{query} HTTP/1.1\r\nHost: {host}\r\nContent-Length: {}\r\n\r\n{body}",
            body.len()
        );
        Ok(Self { socket: BufReader::new(socket), request })
    }

    /// Gives the time to the reply's first byte.
    fn ask(&mut self) -> io::Result<Duration> {
        let began = Instant::now();
        self.socket.get_mut().write_all(self.request.as_bytes())?;
        self.socket.fill_buf()?;
        Ok(began.elapsed())
    }

    fn call(&mut self) -> io::Result<Duration> {
        let first_byte = self.ask()?;
        read_through(&mut self.socket, END)?;
        Ok(first_byte)
    }

    /// How long each chunk of a paced reply was on its way.
    fn delays(&mut self) -> io::Result<Vec<Duration>> {
        self.ask()?;
        let mut delays = Vec::new();
        loop {
            let line = read_through(&mut self.socket, "\n")?;
            if let Some(Ok(sent)) = line.strip_prefix(": ").map(|stamp| stamp.trim().parse()) {
                delays.push(now().saturating_sub(Duration::from_nanos(sent)));
            } else if line == "0\r\n" {
                return Ok(delays);
            }
        }
    }
}

/// The CPU that a process has used, and its memory in MiB.
fn usage(process: u32) -> io::Result<(Duration, f64)> {
    let stat = fs::read_to_string(format!("/proc/{process}/stat"))?;
    let fields: Vec<u64> = stat
        .rsplit(") ")
        .next()
        .unwrap_or_default()
        .split(' ')
        .map(|field| field.parse().unwrap_or(0))
        .collect();
    let (user_ticks, system_ticks, pages) = (fields[11], fields[12], fields[21]);
    Ok((Duration::from_millis((user_ticks + system_ticks) * 10), pages as f64 / 256.0))
}

fn print_percentiles(what: &str, both: [Vec<Duration>; 2]) {
    let [direct, proxied] = both.map(|mut times| {
        times.sort_unstable();
        [50, 99].map(|percent| times[times.len() * percent / 100].as_micros())
    });
    println!("{what}, in µs at p50 and p99: {direct:?} direct, {proxied:?} through the proxy");
}

pub fn client(direct: &str) -> io::Result<()> {
    let proxied = env::var("OPENAI_BASE_URL").map_err(io::Error::other)?;
    let (bases, run) = ([direct, &proxied], std::os::unix::process::parent_id());

    let mut connections = [Connection::open(direct, "")?, Connection::open(&proxied, "")?];
    let (mut first_bytes, mut delays) = ([Vec::new(), Vec::new()], [Vec::new(), Vec::new()]);
    for turn in 0..2 * TIMED_CALLS {
        first_bytes[turn % 2].push(connections[turn % 2].call()?);
    }
    for turn in 0..8 {
        delays[turn % 2].extend(Connection::open(bases[turn % 2], "paced")?.delays()?);
    }
    print_percentiles("to the first byte", first_bytes);
    print_percentiles("each chunk's delay", delays);

    // What the proxy remembers is bounded, and full by now.
    for _ in 0..CALLS / 2 {
        connections[1].call()?;
    }
    let before = [usage(std::process::id())?, usage(run)?];
    for _ in 0..CALLS {
        connections[1].call()?;
    }
    let after = [usage(std::process::id())?, usage(run)?];
    let [own, proxys] =
        [0, 1].map(|process| (after[process].0 - before[process].0).as_micros() / CALLS as u128);
    println!("CPU for a call of 20 chunks: {proxys} µs in the proxy, {own} µs in this bare client");
    println!("memory: {:.1} MiB before {CALLS} calls, {:.1} MiB after", before[1].1, after[1].1);

    let mut streams = Vec::new();
    for _ in 0..STREAMS {
        let mut stream = Connection::open(&proxied, "together")?;
        stream.ask()?;
        streams.push(stream);
    }
    let memory = usage(run)?.1;
    let mut whole = 0;
    for stream in &mut streams {
        let reply = read_through(&mut stream.socket, END)?;
        let body: String =
            reply.split("\r\n\r\n").nth(1).unwrap_or_default().split("\r\n").skip(1).step_by(2).collect();
        whole += usize::from(body == provider::events(20).concat());
    }
    println!("{whole} of {STREAMS} streams at once arrived whole, in {memory:.1} MiB");
    if whole < STREAMS || after[1].1 > before[1].1 * 1.1 {
        return Err(io::Error::other("a stream was damaged, or memory grew by over a tenth"));
    }
    Ok(())
}
