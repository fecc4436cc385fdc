//! The client in a JavaScript host: `fetch`. The host sees to TLS, proxies and connections.
//!
//! A page may go at any moment, so its requests ask for `keepalive`. Browsers allow 64 KiB for all such
//! requests at once, and what does not fit goes as usual. A page that is in view takes only half.

use std::cell::Cell;
use std::time::Duration;

use js_sys::{Array, Object, Uint8Array};
use spanbus::Context;
use wasm_bindgen::JsValue;

use super::{MAX_REPLY_BYTES, Reply};
use crate::ExportError;
use crate::host::js::{self, Timer, call, get, set};
use crate::host::lifecycle::{is_page, is_page_hidden};
use crate::settings::{ConfigError, Env, Setting};
use crate::waiter::Deadline;

/// This leaves a little for the page's own beacons.
const KEEPALIVE_BYTES: usize = 60 << 10;

thread_local! {
    static KEEPALIVE_BYTES_IN_USE: Cell<usize> = const { Cell::new(0) };
}

/// Posts bodies by the host's `fetch`.
#[derive(Clone)]
pub struct Client {
    timeout: Duration,
}

/// Nothing: the host has the certificates.
#[derive(Clone, Debug, Default)]
pub struct Tls {}

impl Tls {
    /// Refuses any of these settings.
    pub fn read(
        roots: Option<&Setting>,
        chain: Option<&Setting>,
        key: Option<&Setting>,
    ) -> Result<Self, ConfigError> {
        match roots.or(chain).or(key) {
            Some(setting) => Err(setting.error("in WebAssembly, certificates are the host's to set")),
            None => Ok(Self {}),
        }
    }
}

/// A client whose requests each take at most `timeout`.
pub fn client_for(timeout: Duration, _: &Tls, _: &Env) -> Client {
    Client { timeout }
}

/// How large a request could be, and still outlive the page. `None` while the page is in no danger.
pub(crate) fn keepalive_room() -> Option<usize> {
    is_page_hidden().then(|| KEEPALIVE_BYTES - KEEPALIVE_BYTES_IN_USE.get())
}

/// Posts `body` to `url`, and fails if no answer comes.
pub async fn send(
    client: &Client,
    url: &str,
    headers: &[(&str, &str)],
    body: &[u8],
) -> Result<Reply, ExportError> {
    let deadline = Deadline::after(client.timeout);
    let allowance = if is_page_hidden() { KEEPALIVE_BYTES } else { KEEPALIVE_BYTES / 2 };
    let mut reply = None;
    if is_page() && KEEPALIVE_BYTES_IN_USE.get() + body.len() <= allowance {
        KEEPALIVE_BYTES_IN_USE.set(KEEPALIVE_BYTES_IN_USE.get() + body.len());
        reply = Some(client.post(url, request(headers, body, true), deadline).await);
        KEEPALIVE_BYTES_IN_USE.set(KEEPALIVE_BYTES_IN_USE.get() - body.len());
    }
    // A quick failure may only mean that the page's own requests have used the allowance up.
    let reply = match reply.filter(|reply| reply.is_ok() || deadline.left() < client.timeout / 2) {
        Some(reply) => reply,
        None => client.post(url, request(headers, body, false), deadline).await,
    };
    reply.map_err(|thrown| js::describe(&thrown).into())
}

impl Client {
    async fn post(&self, url: &str, request: JsValue, deadline: Deadline) -> Result<Reply, JsValue> {
        let controller = js::construct("AbortController")?;
        set(&request, "signal", &get(&controller, "signal"));
        let timeout = self.timeout;
        let _timer = Timer::in_background(deadline.left(), move || {
            drop(call(&controller, "abort", &[&format!("no answer within {timeout:?}").into()]));
        });
        // The application may have wrapped `fetch` in an operation.
        let sent =
            Context::default().untraced().run(|| call(&js_sys::global(), "fetch", &[&url.into(), &request]));
        let response = js::settled(sent?).await?;
        // A browser hides the status of a redirect that it did not follow.
        let status = get(&response, "status").as_f64().filter(|status| *status != 0.0).unwrap_or(302.0);
        Ok(Reply {
            status: status as u16,
            headers: headers_of(&response),
            body: body_of(&response).await.unwrap_or_default(),
        })
    }
}

fn request(headers: &[(&str, &str)], body: &[u8], keepalive: bool) -> JsValue {
    let request = Object::new().into();
    let pairs: Array =
        headers.iter().map(|(name, value)| Array::of2(&(*name).into(), &(*value).into())).collect();
    set(&request, "method", &"POST".into());
    set(&request, "headers", &pairs);
    set(&request, "body", &Uint8Array::from(body));
    // To follow one would hand the headers to another host.
    set(&request, "redirect", &"manual".into());
    if keepalive {
        set(&request, "keepalive", &JsValue::TRUE);
    }
    request
}

fn headers_of(response: &JsValue) -> http::HeaderMap {
    let mut headers = http::HeaderMap::new();
    let Ok(Some(pairs)) = js_sys::try_iter(&get(response, "headers")) else { return headers };
    for pair in pairs.map_while(Result::ok) {
        let [name, value] = ["0", "1"].map(|place| get(&pair, place).as_string().unwrap_or_default());
        if let (Ok(name), Ok(value)) = (http::HeaderName::try_from(name), value.try_into()) {
            // A map that is full has all that we read.
            let _ = headers.try_append(name, value);
        }
    }
    headers
}

/// A body past the limit counts as empty.
async fn body_of(response: &JsValue) -> Result<Vec<u8>, JsValue> {
    let reader = call(&get(response, "body"), "getReader", &[])?;
    let mut body = Vec::new();
    loop {
        let next = js::settled(call(&reader, "read", &[])?).await?;
        if get(&next, "done").is_truthy() {
            return Ok(body);
        }
        body.extend(Uint8Array::new(&get(&next, "value")).to_vec());
        if body.len() > MAX_REPLY_BYTES {
            js::settled(call(&reader, "cancel", &[])?).await?;
            return Ok(Vec::new());
        }
    }
}
