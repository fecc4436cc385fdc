//! Describing a sink for Sentry.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use sentry::types::Dsn;
use sentry::{Client, ClientOptions};
use spanbus::Sampler;
use spanbus::internal::organization;
use spanbus_sink::internal::stage::{link, start};
use spanbus_sink::internal::{panics, spool};

use crate::destination::Address;
use crate::settings::Settings;
use crate::stage::SentryStage;
use crate::{ConfigError, Options, Setting, Sink, Spool, hub};

enum Receiver {
    Dsn(Setting),
    Client(Arc<Client>),
}

/// Describes a sink for Sentry.
#[must_use = "call `build`, and pass the sink to `spanbus::attach`"]
pub struct SentrySink {
    receiver: Receiver,
    release: Option<String>,
    environment: Option<String>,
    sampler: Option<Sampler>,
    timeout: Duration,
    options: Options,
    spool: Option<Spool>,
}

impl SentrySink {
    /// Sends to the project of this DSN. An event counts as delivered once Sentry has accepted it.
    ///
    /// Envelopes are compressed with gzip, and carry `sent_at` and the trace's dynamic sampling context. Errors go
    /// before transactions. An error event stands for no event of the bus's, so it shows only in the counts of
    /// records.
    ///
    /// Sentry's limit on spans covers transactions, and one on log bytes covers logs. A 429 that names no category
    /// limits every kind, for its `Retry-After` or else 60 s. No limit holds for more than a day.
    pub fn dsn(dsn: impl fmt::Display) -> Self {
        Self::dsn_from(Setting::in_code("dsn", dsn))
    }

    /// [`dsn`](Self::dsn), with a value that knows its origin.
    pub fn dsn_from(dsn: Setting) -> Self {
        Self::new(Receiver::Dsn(dsn))
    }

    /// Sends through the application's client, whose release, environment, sample rates and
    /// `before_send` apply; if it has no rate for traces, all are sent. Its transport does not say
    /// what Sentry answered, so an event counts as delivered once that has drained.
    /// A release, environment or sampler that is set here wins over the client's.
    pub fn client(client: Arc<Client>) -> Self {
        Self::new(Receiver::Client(client))
    }

    fn new(receiver: Receiver) -> Self {
        Self {
            receiver,
            release: None,
            environment: None,
            sampler: None,
            timeout: Duration::from_secs(10),
            // An error should not wait long for a batch that it does not need.
            options: Options::new().batch_delay(Duration::from_secs(1)),
            spool: None,
        }
    }

    /// Sets the release.
    /// It has 1 to 200 characters, with no slash or control character.
    pub fn release(self, release: impl Into<String>) -> Self {
        Self { release: Some(release.into()), ..self }
    }

    /// Sets the environment.
    /// It has 1 to 64 characters, with no slash or control character.
    pub fn environment(self, environment: impl Into<String>) -> Self {
        Self { environment: Some(environment.into()), ..self }
    }

    /// Sends transactions only for the share that `sampler` keeps of the traces that reach this sink.
    /// Errors are always sent, and a caller's decision in `sentry-trace` stands.
    pub fn traces_sampler(self, sampler: Sampler) -> Self {
        Self { sampler: Some(sampler), ..self }
    }

    /// Sets the time for one request. Default 10 s.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// Changes how the sink queues and batches.
    pub fn options(self, change: impl FnOnce(Options) -> Options) -> Self {
        Self { options: change(self.options), ..self }
    }

    /// Keeps on disk what Sentry cannot take now, to send it later in this run or another. A sink that
    /// sends through a [`client`](Self::client) cannot know what that is, and keeps nothing.
    pub fn spool(self, spool: Spool) -> Self {
        Self { spool: Some(spool), ..self }
    }

    /// Starts the sink. It does not contact Sentry. It adds to the panic hook, and a processor to the scope of
    /// Sentry's hub, so that what the program captures itself is in the same traces.
    ///
    /// # Errors
    /// If the DSN is invalid, the client is disabled, the spool's folder cannot be created, or Sentry
    /// would refuse the release or environment.
    pub fn build(self) -> Result<Sink, ConfigError> {
        check("release", self.release.as_deref(), 200)?;
        check("environment", self.environment.as_deref(), 64)?;
        let (client, address) = match self.receiver {
            Receiver::Client(client) if client.is_enabled() => (client.clone(), Address::Client(client)),
            Receiver::Client(_) => {
                return Err(
                    Setting::in_code("client", "").error("expected a client with a DSN and a transport")
                );
            }
            Receiver::Dsn(setting) => {
                let Ok(dsn) = setting.value().parse() else {
                    return Err(setting.error("expected a DSN such as https://KEY@HOST/PROJECT"));
                };
                let address =
                    Address::Dsn { dsn: Box::new(dsn), spool: self.spool.map(spool::prepare).transpose()? };
                (Arc::new(Client::with_options(ClientOptions::new())), address)
            }
        };
        let dsn = if let Address::Dsn { dsn, .. } = &address { Some(&**dsn) } else { client.dsn() };
        let organization = dsn.and_then(Dsn::org_id).map(|id| id.to_string());
        if let Some(id) = &organization {
            organization::set(id.clone());
        }
        let settings = Settings {
            _project: hub::join(dsn),
            organization,
            release: self.release.map(Into::into).or(client.options().release.clone()),
            environment: self.environment.map(Into::into).or(client.options().environment.clone()),
            sampler: self.sampler,
            client,
        };
        panics::watch_with_stacks();
        let link = link("sentry", self.options);
        let stage = SentryStage::new(address, self.timeout, settings, &link);
        Ok(start(link, stage))
    }
}

fn check(name: &str, value: Option<&str>, most: usize) -> Result<(), ConfigError> {
    let valid = |value: &str| {
        (1..=most).contains(&value.chars().count())
            && !value.contains(|letter: char| letter.is_control() || letter == '/')
    };
    let accepted = format!("1 to {most} characters without a slash or line break");
    value.map_or(Ok(()), |value| {
        Setting::new(name, "for Sentry", value).read(&accepted, |value| valid(value).then_some(()))
    })
}

impl fmt::Debug for SentrySink {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SentrySink")
            .field("release", &self.release)
            .field("environment", &self.environment)
            .finish_non_exhaustive()
    }
}
