//! As much of HTTP/1.1 as our own clients use.

use std::io::{self, BufRead, BufReader, Read, Write};

use crate::server::{Answer, Request, gunzip};

/// Answers the requests on one connection.
///
/// # Errors
/// If the connection fails.
pub fn serve(stream: impl Read + Write, script: &dyn Fn(&Request) -> Answer) -> io::Result<()> {
    let mut stream = BufReader::new(stream);
    while let Some(request) = read_request(&mut stream)? {
        match script(&request) {
            Answer::Reply(status, headers, body) => {
                let head =
                    format!("HTTP/1.1 {status} Scripted\r\n{headers}content-length: {}\r\n\r\n", body.len());
                stream.get_mut().write_all(&[head.as_bytes(), &body].concat())?;
                stream.get_mut().flush()?;
            }
            Answer::Stall(headers, start) => {
                let head = format!("HTTP/1.1 200 Scripted\r\n{headers}connection: close\r\n\r\n");
                stream.get_mut().write_all(&[head.as_bytes(), &start].concat())?;
                return io::copy(&mut stream, &mut io::sink()).map(drop);
            }
            Answer::Hang => return io::copy(&mut stream, &mut io::sink()).map(drop),
            Answer::Reset => break,
        }
    }
    Ok(())
}

fn read_request(stream: &mut impl BufRead) -> io::Result<Option<Request>> {
    let head = stream
        .lines()
        .take_while(|line| !line.as_ref().is_ok_and(String::is_empty))
        .collect::<io::Result<Vec<_>>>()?;
    let Some(path) = head.first().and_then(|line| line.split(' ').nth(1)) else { return Ok(None) };
    let mut request = Request { path: path.to_owned(), ..Request::default() };
    for (name, value) in head[1..].iter().filter_map(|line| line.split_once(':')) {
        request.headers.push((name.to_ascii_lowercase(), value.trim().to_owned()));
    }
    let length = request.header("content-length").and_then(|length| length.parse().ok());
    let length = length.unwrap_or(0);
    request.body = Vec::with_capacity(length);
    if stream.take(length as u64).read_to_end(&mut request.body)? < length {
        return Err(io::ErrorKind::UnexpectedEof.into());
    }
    if request.header("content-encoding") == Some("gzip") {
        request.body = gunzip(&request.body)?;
    }
    Ok(Some(request))
}
