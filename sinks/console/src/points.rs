//! Which of a span's point events share a line.
//!
//! Those of one name and level do. A warning or an error shares its line only with its exact repeats, so
//! that none hides behind another. So does every log line, in a tree that is read for what happened when.

use std::collections::HashMap;

use spanbus::OwnedEvent;
use spanbus_sink::Level;

/// A model call's own line says what there is to say of its chunks.
pub(crate) fn is_chunk(event: &OwnedEvent) -> bool {
    event.name() == spanbus_genai::keys::CHUNK_EVENT
}

/// The first event of each line, in order, with the number that the line stands for. Log lines from
/// `least_apart` up are kept apart.
pub(crate) fn fold(events: &[OwnedEvent], least_apart: Level) -> Vec<(&OwnedEvent, usize)> {
    let mut lines = Vec::new();
    let mut places = HashMap::new();
    for event in events.iter().filter(|event| !is_chunk(event)) {
        let level = Level::of(event);
        let fields = (level >= Some(least_apart)).then(|| format!("{:?}", event.payload()));
        let place = *places.entry((event.name(), level, fields)).or_insert(lines.len());
        if place == lines.len() {
            lines.push((event, 0));
        }
        lines[place].1 += 1;
    }
    lines
}
