//! Where log records go: to an OTLP receiver, to an exporter of the application's, or nowhere.

use opentelemetry::logs::Severity;
use opentelemetry_proto::tonic::logs::v1::LogRecord;
use opentelemetry_sdk::logs::SdkLogRecord;
use spanbus::Library;
use spanbus_sink::internal::stage::Link;

use crate::batch::{Batches, RecordCount};
use crate::own::OwnLogs;
use crate::proto::envelope::RECORD;

pub(crate) enum Logs {
    Otlp(Box<Batches>),
    /// The records that wait are all of one library.
    Own {
        own: OwnLogs,
        waiting: Vec<SdkLogRecord>,
        library: Option<Library>,
        events: u64,
    },
    Nowhere,
}

impl Logs {
    pub(crate) fn to_own(own: OwnLogs) -> Self {
        Self::Own { own, waiting: Vec::new(), library: None, events: 0 }
    }

    pub(crate) fn are_sent(&self) -> bool {
        !matches!(self, Self::Nowhere)
    }

    /// Takes a record that stands for `events` of the bus's.
    pub(crate) fn add(&mut self, record: SdkLogRecord, library: Option<&Library>, events: u64, link: &Link) {
        if matches!(self, Self::Own { library: waiting, .. } if waiting.as_ref() != library) {
            self.send_all(link);
        }
        match self {
            Self::Otlp(batches) => {
                let is_failure = record.severity_number().is_some_and(|level| level >= Severity::Error);
                if batches.admits(is_failure, events) {
                    batches.add(library, is_failure, |out| {
                        prost::encoding::message::encode(RECORD, &LogRecord::from(&record), out);
                        RecordCount { records: 1, events }
                    });
                }
            }
            Self::Own { waiting, library: waiting_library, events: waiting_events, .. } => {
                *waiting_library = library.cloned();
                waiting.push(record);
                *waiting_events += events;
                if waiting.len() >= link.batch_spans() {
                    self.send_all(link);
                }
            }
            Self::Nowhere => link.count(|counts| counts.skipped += events),
        }
    }

    pub(crate) fn check_pressure(&mut self) {
        if let Self::Otlp(batches) = self {
            batches.check_pressure();
        }
    }

    pub(crate) fn send_all(&mut self, link: &Link) {
        match self {
            Self::Otlp(batches) => batches.send_all(),
            Self::Own { own, waiting, library, events } if !waiting.is_empty() => {
                own.send(
                    std::mem::take(waiting),
                    &crate::scope_of(library.as_ref()),
                    std::mem::take(events),
                    link,
                );
            }
            _ => {}
        }
    }
}
