use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

/// A request, with its header names in lower case.
#[derive(Clone, Debug, Default)]
pub struct Request {
    /// The path and query.
    pub path: String,
    /// The headers.
    pub headers: Vec<(String, String)>,
    /// The body.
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
    /// Closes the connection.
    Reset,
}

impl Answer {
    /// 200, with no body.
    pub const OK: Self = Self::Reply(200, "", Vec::new());
}

/// Listens on a free port until it is dropped.
#[derive(Debug)]
pub struct Server {
    address: SocketAddr,
    requests: Arc<Mutex<Vec<Request>>>,
    stopped: Arc<AtomicBool>,
}

impl Server {
    /// Keeps each request, and answers it by `script`, which also gets the count of earlier ones.
    pub fn new(script: impl Fn(&Request, usize) -> Answer + Send + Sync + 'static) -> Self {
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

    /// Answers by `script`, and keeps nothing.
    pub fn forgetful(script: impl Fn(&Request) -> Answer + Send + Sync + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").expect("loopback has a free port");
        let (address, stopped) = (listener.local_addr().expect("it is bound"), Arc::<AtomicBool>::default());
        let (script, stop) = (Arc::new(script), stopped.clone());
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten().take_while(|_| !stop.load(SeqCst)) {
                let script = script.clone();
                std::thread::spawn(move || stream.set_nodelay(true).and_then(|()| serve(stream, &*script)));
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

/// Answers the requests on one connection.
///
/// # Errors
/// If the connection fails.
pub fn serve(stream: impl Read + Write, script: &dyn Fn(&Request) -> Answer) -> io::Result<()> {
    let mut stream = BufReader::new(stream);
    loop {
        let head = (&mut stream)
            .lines()
            .take_while(|line| !line.as_ref().is_ok_and(String::is_empty))
            .collect::<io::Result<Vec<_>>>()?;
        let Some(path) = head.first().and_then(|line| line.split(' ').nth(1)) else { return Ok(()) };
        let headers = head[1..]
            .iter()
            .filter_map(|line| line.split_once(':'))
            .map(|(name, value)| (name.to_ascii_lowercase(), value.trim().to_owned()));
        let mut request = Request { path: path.to_owned(), headers: headers.collect(), body: Vec::new() };
        request.body =
            vec![0; request.header("content-length").and_then(|length| length.parse().ok()).unwrap_or(0)];
        stream.read_exact(&mut request.body)?;
        match script(&request) {
            Answer::Reply(status, headers, body) => {
                let head =
                    format!("HTTP/1.1 {status} Scripted\r\n{headers}content-length: {}\r\n\r\n", body.len());
                stream.get_mut().write_all(&[head.as_bytes(), &body].concat())?;
                stream.get_mut().flush()?;
            }
            Answer::Hang => return io::copy(&mut stream, &mut io::sink()).map(drop),
            Answer::Reset => return Ok(()),
        }
    }
}
