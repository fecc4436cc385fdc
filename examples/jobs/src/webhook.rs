//! A sink of one's own: whole spans, posted as a JSON array. The retries and the spool come with [`ReliableSink`].

use std::time::Duration;

use spanbus_sdk::{BackendConfig, BackendType, ConfigError};
use spanbus_sink::http::{self, Client};
use spanbus_sink::{Answer, Destination, ExportError, Options, Record, ReliableSink, Sink};

struct Webhook {
    url: String,
    client: Client,
}

impl Destination for Webhook {
    type Item = Record;

    fn address(&self) -> String {
        self.url.clone()
    }

    fn encode(&self, records: &[Record]) -> Result<Vec<u8>, ExportError> {
        Ok(serde_json::to_vec(records)?)
    }

    fn send(&self, batch: &[u8]) -> Answer {
        Answer::of_http(self.client.post(&self.url, [("content-type", "application/json")], batch))
    }
}

fn build(config: &BackendConfig<'_>) -> Result<Sink, ConfigError> {
    let url = http::url(config.required("url")?)?.to_owned();
    let webhook = Webhook { url, client: Client::new(Duration::from_secs(10), None)? };
    ReliableSink::new("webhook", webhook)
        .spool(config.spool()?)
        .options(|_| config.options(Options::new()))
        .build()
}

/// The backend `webhook`, whose key `url` can also come from `WEBHOOK_URL`.
pub fn backend_type() -> BackendType {
    BackendType::new("webhook", build).key_with_variable("url", "WEBHOOK_URL")
}
