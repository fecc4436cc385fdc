//! A server that answers by a script, with a thread for each connection.

use std::io::{self, Read};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use crate::http1;

/// A request, with its header names in lower case.
#[derive(Clone, Debug, Default)]
pub struct Request {
    /// The path and query.
    pub path: String,
    /// The headers.
    pub headers: Vec<(String, String)>,
    /// The body, without its compression or gRPC's frame.
    pub body: Vec<u8>,
}

impl Request {
    /// The header of this name.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.iter().find(|(known, _)| known == name).map(|(_, value)| value.as_str())
    }
}

/// What the server does with a request.
#[derive(Clone, Debug)]
pub enum Answer {
    /// Answers with a status, header lines and a body.
    Reply(u16, &'static str, Vec<u8>),
    /// Says nothing until the client leaves.
    Hang,
    /// Answers 200 with header lines and the start of a body, then says nothing until the client leaves.
    Stall(&'static str, Vec<u8>),
    /// Closes the connection.
    Reset,
}

impl Answer {
    /// 200, with no body.
    pub const OK: Self = Self::Reply(200, "", Vec::new());
    /// 503, with no body.
    pub const UNAVAILABLE: Self = Self::Reply(503, "", Vec::new());

    /// This status, with no body.
    pub const fn status(status: u16) -> Self {
        Self::Reply(status, "", Vec::new())
    }
}

/// Not a type parameter, which would compile the server once for each test.
pub(crate) type Script = Arc<dyn Fn(&Request) -> Answer + Send + Sync>;
type CountingScript = Box<dyn Fn(&Request, usize) -> Answer + Send + Sync>;

/// Listens on a free port until it is dropped. With the `grpc` feature it speaks gRPC there too.
#[derive(Debug)]
pub struct Server {
    address: SocketAddr,
    requests: Arc<Mutex<Vec<Request>>>,
    stopped: Arc<AtomicBool>,
}

impl Server {
    /// Keeps each request, and answers it by `script`, which also gets the count of earlier ones.
    pub fn new(script: impl Fn(&Request, usize) -> Answer + Send + Sync + 'static) -> Self {
        Self::keeping(Box::new(script))
    }

    /// Answers by `script`, and keeps nothing.
    pub fn forgetful(script: impl Fn(&Request) -> Answer + Send + Sync + 'static) -> Self {
        Self::listen(Arc::new(script))
    }

    fn keeping(script: CountingScript) -> Self {
        let requests = Arc::<Mutex<Vec<Request>>>::default();
        let kept = requests.clone();
        let mut server = Self::forgetful(move |request| {
            let mut kept = kept.lock().expect("no holder panics");
            kept.push(request.clone());
            let earlier = kept.len() - 1;
            drop(kept);
            script(request, earlier)
        });
        server.requests = requests;
        server
    }

    fn listen(script: Script) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").expect("loopback has a free port");
        let address = listener.local_addr().expect("it is bound");
        let stopped = Arc::<AtomicBool>::default();
        let stop = stopped.clone();
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten().take_while(|_| !stop.load(SeqCst)) {
                let script = script.clone();
                std::thread::spawn(move || serve_connection(stream, script));
            }
        });
        Self { address, requests: Arc::default(), stopped }
    }

    /// Its address, as `host:port`.
    pub fn address(&self) -> String {
        self.address.to_string()
    }

    /// Its base URL.
    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    /// The requests so far.
    pub fn requests(&self) -> Vec<Request> {
        self.requests.lock().expect("no holder panics").clone()
    }

    /// All the bodies so far, as text.
    pub fn text(&self) -> String {
        self.requests().iter().map(|request| String::from_utf8_lossy(&request.body)).collect()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.stopped.store(true, SeqCst);
        let _wake = TcpStream::connect(self.address);
    }
}

fn serve_connection(stream: TcpStream, script: Script) -> io::Result<()> {
    stream.set_nodelay(true)?;
    #[cfg(feature = "grpc")]
    if crate::grpc::is_spoken_on(&stream)? {
        return crate::grpc::serve(stream, script);
    }
    http1::serve(stream, &*script)
}

pub(crate) fn gunzip(body: &[u8]) -> io::Result<Vec<u8>> {
    let mut plain = Vec::new();
    flate2::read::GzDecoder::new(body).read_to_end(&mut plain)?;
    Ok(plain)
}
