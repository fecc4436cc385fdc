//! What is made of each line. Most commands take whole events, and `stats` takes only what it counts.

use std::time::Duration;

use spanbus::OwnedEvent;
use spanbus_json::Reader;

pub(crate) trait Parser: Copy {
    type Event;

    /// The event in `text`, or why it is none.
    fn parse(self, text: &str) -> Result<Self::Event, String>;

    /// When the event happened, by which logs are merged.
    fn timestamp(event: &Self::Event) -> Duration;
}

#[derive(Clone, Copy)]
pub(crate) struct WholeEvents;

impl Parser for WholeEvents {
    type Event = OwnedEvent;

    fn parse(self, text: &str) -> Result<OwnedEvent, String> {
        Reader::parse(text)
    }

    fn timestamp(event: &OwnedEvent) -> Duration {
        event.timestamp()
    }
}
