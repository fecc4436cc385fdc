//! Reading logs as they grow.
//!
//! Each log has a thread, which reads it into a short channel. [`Following`] merges the channels by
//! time. It waits for a log that still has lines to read, and not for one that is caught up, so what
//! was already written comes in the same order as from [`read`](super::read).

use std::path::PathBuf;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender, TrySendError};
use std::thread;
use std::time::Duration;

use super::merge::turn;
use super::source::{self, Input, Source};
use super::{Entry, Followed, Message, tail};
use crate::Error;

const CHANNEL_ENTRIES: usize = 1024;
/// Less than it takes to empty a channel.
const FULL_WAIT: Duration = Duration::from_millis(1);
/// How often the channels are looked at while every log is caught up.
const IDLE_WAIT: Duration = Duration::from_millis(50);
/// A pipe does not say that it is caught up, so it counts as such after this much silence.
const PIPE_SILENCE: Duration = Duration::from_millis(200);

/// It ends only when every log has: a pipe when it closes, and a gzip or UTF-16 file at its end.
/// An `Err` is a log that cannot be read any further; the others go on.
pub(crate) struct Following {
    feeds: Vec<Feed>,
    was_caught_up: bool,
}

/// The receiving end of one log's thread.
struct Feed {
    messages: Receiver<Message>,
    next: Option<Entry>,
    /// How long to wait for a message while the log is not caught up.
    patience: Duration,
    is_caught_up: bool,
    has_ended: bool,
}

/// Opens the logs at `paths`, where `-` is standard input, to read them from their starts.
pub(crate) fn follow(paths: &[PathBuf]) -> Result<Following, Error> {
    let mut feeds = Vec::new();
    for (source, path) in source::open_all(paths)?.into_iter().zip(paths) {
        let is_pipe = matches!(source.input, Input::Stdin) || !path.is_file();
        let (sender, messages) = mpsc::sync_channel(CHANNEL_ENTRIES);
        let path = path.clone();
        thread::spawn(move || {
            let result = match source.input {
                Input::File(file) if !is_pipe && tail::can_grow(&path) => {
                    tail::follow(&source.name, &path, file, &sender)
                }
                _ => read_once(source, &sender),
            };
            if let Err(error) = result {
                let _ = sender.send(Err(error));
            }
        });
        let patience = if is_pipe { PIPE_SILENCE } else { Duration::MAX };
        feeds.push(Feed { messages, next: None, patience, is_caught_up: false, has_ended: false });
    }
    Ok(Following { feeds, was_caught_up: false })
}

fn read_once(source: Source, sender: &SyncSender<Message>) -> Result<(), Error> {
    for entry in source.into_log()? {
        if !hand_over(sender, entry) {
            break;
        }
    }
    Ok(())
}

/// Says whether anyone still reads. At a full channel it pauses first, since a sender that waits is woken for each entry.
pub(super) fn hand_over(sender: &SyncSender<Message>, entry: Entry) -> bool {
    match sender.try_send(Ok(Followed::Entry(entry))) {
        Err(TrySendError::Full(message)) => {
            thread::sleep(FULL_WAIT);
            sender.send(message).is_ok()
        }
        sent => sent.is_ok(),
    }
}

impl Feed {
    /// Sets `next`, unless the log is caught up or has ended.
    fn fill(&mut self) -> Result<(), Error> {
        while self.next.is_none() {
            let wait = if self.is_caught_up { Duration::ZERO } else { self.patience };
            match self.messages.recv_timeout(wait) {
                Ok(message) => match message? {
                    Followed::Entry(entry) => {
                        self.next = Some(entry);
                        self.is_caught_up = false;
                    }
                    Followed::CaughtUp => self.is_caught_up = true,
                },
                Err(reason) => {
                    self.is_caught_up = true;
                    self.has_ended = reason == RecvTimeoutError::Disconnected;
                    break;
                }
            }
        }
        Ok(())
    }
}

impl Iterator for Following {
    type Item = Result<Followed, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.was_caught_up {
            thread::sleep(IDLE_WAIT);
        }
        for feed in &mut self.feeds {
            if let Err(error) = feed.fill() {
                return Some(Err(error));
            }
        }
        self.feeds.retain(|feed| !feed.has_ended);
        if self.feeds.is_empty() {
            return None;
        }
        let ready = self.feeds.iter_mut().map(|feed| &mut feed.next).filter(|next| next.is_some());
        let entry = ready.min_by_key(|next| next.as_ref().map(turn)).and_then(Option::take);
        self.was_caught_up = entry.is_none();
        Some(Ok(entry.map_or(Followed::CaughtUp, Followed::Entry)))
    }
}
