//! Unary gRPC calls, answered by the same scripts as HTTP.
//!
//! A 200 is a message with the status OK, unless its header lines have a `grpc-status` of their own.
//! Any other reply is sent as it is, as a proxy would send it.

use std::error::Error;
use std::io;
use std::net::TcpStream;

use bytes::Bytes;
use h2::RecvStream;
use h2::server::SendResponse;

use crate::server::{Answer, Request, Script, gunzip};

/// A flag for compression, and the message's length.
const FRAME_HEAD_BYTES: usize = 5;
const WINDOW_BYTES: u32 = 64 << 20;

/// HTTP/2 opens with `PRI`, and our HTTP/1.1 clients with `POST` or `GET`.
pub(crate) fn is_spoken_on(stream: &TcpStream) -> io::Result<bool> {
    let mut head = [0; 2];
    while stream.peek(&mut head)? == 1 {}
    Ok(&head == b"PR")
}

pub(crate) fn serve(stream: TcpStream, script: Script) -> io::Result<()> {
    stream.set_nonblocking(true)?;
    tokio::runtime::Builder::new_current_thread().enable_io().build()?.block_on(async {
        let handshake = h2::server::Builder::new()
            .initial_window_size(WINDOW_BYTES)
            .initial_connection_window_size(WINDOW_BYTES)
            .handshake(tokio::net::TcpStream::from_std(stream)?);
        let mut connection = handshake.await.map_err(io::Error::other)?;
        while let Some(Ok((call, respond))) = connection.accept().await {
            tokio::spawn(answer(call, respond, script.clone()));
        }
        Ok(())
    })
}

async fn answer(
    call: http::Request<RecvStream>,
    mut respond: SendResponse<Bytes>,
    script: Script,
) -> Result<(), Box<dyn Error + Send + Sync>> {
    let request = read_request(call).await?;
    let (status, headers, message) = match tokio::task::spawn_blocking(move || script(&request)).await? {
        Answer::Reply(status, headers, message) => (status, headers, message),
        Answer::Hang | Answer::Stall(..) => std::future::pending().await,
        Answer::Reset => {
            respond.send_reset(h2::Reason::INTERNAL_ERROR);
            return Ok(());
        }
    };
    let mut response = http::Response::builder().status(status).header("content-type", "application/grpc");
    for (name, value) in headers.lines().filter_map(|line| line.split_once(": ")) {
        response = response.header(name, value);
    }
    let has_message = status == 200 && !headers.contains("grpc-status");
    let mut body = respond.send_response(response.body(())?, !has_message)?;
    if has_message {
        let frame = [&[0][..], &(message.len() as u32).to_be_bytes(), &message].concat();
        body.send_data(frame.into(), false)?;
        body.send_trailers([("grpc-status".parse()?, "0".parse()?)].into_iter().collect())?;
    }
    Ok(())
}

async fn read_request(call: http::Request<RecvStream>) -> Result<Request, Box<dyn Error + Send + Sync>> {
    let (head, mut body) = call.into_parts();
    let mut frame = Vec::new();
    while let Some(data) = body.data().await.transpose()? {
        body.flow_control().release_capacity(data.len())?;
        frame.extend_from_slice(&data);
    }
    let message = frame.get(FRAME_HEAD_BYTES..).ok_or("the call has no message")?;
    let mut request = Request { path: head.uri.path().to_owned(), ..Request::default() };
    request.body = if frame[0] == 1 { gunzip(message)? } else { message.to_vec() };
    for (name, value) in &head.headers {
        request.headers.push((name.to_string(), value.to_str()?.to_owned()));
    }
    Ok(request)
}
