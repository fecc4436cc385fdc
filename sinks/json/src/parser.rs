//! One line's JSON as an event.
//!
//! Half of a log is its lines' `context`, `source` and `service`, and few of these differ. So the parser takes them
//! out of a line where the sink puts them, remembers what it read of them by their text, and parses only the rest.

use std::ops::Range;

use memchr::memchr;
use memchr::memmem::Finder;
use rustc_hash::FxHashMap;
use serde::de::DeserializeSeed;
use spanbus::OwnedEvent;
use spanbus::internal::repeated::Repeated;

const MAX_REMEMBERED: usize = 4096;
const MAX_REMEMBERED_BYTES: usize = 1024;

pub(crate) struct Parser {
    source_key: Finder<'static>,
    /// By the text of one or more fields, with the comma before them. `None` if they are not [`Repeated`] ones.
    remembered: FxHashMap<String, Option<Repeated>>,
    rest: String,
}

impl Parser {
    pub(crate) fn new() -> Self {
        Self {
            source_key: Finder::new(r#","source":{"#),
            remembered: FxHashMap::default(),
            rest: String::new(),
        }
    }

    pub(crate) fn parse(&mut self, line: &str) -> serde_json::Result<OwnedEvent> {
        let mut known = Repeated::default();
        let mut from = 0;
        self.rest.clear();
        let context = context_in(line);
        let ending = self.ending_of(line, context.as_ref().map_or(0, |context| context.end));
        for place in [context, ending].into_iter().flatten() {
            if self.recall(&line[place.clone()], &mut known) {
                self.rest += &line[from..place.start];
                from = place.end;
            }
        }
        self.rest += &line[from..];

        let mut rest = serde_json::Deserializer::from_str(&self.rest);
        match known.deserialize(&mut rest) {
            Ok(event) if rest.end().is_ok() => Ok(event),
            // The error must name a column of the whole line.
            _ => serde_json::from_str(line),
        }
    }

    /// From the last `source` that is past `after`, to the closing brace.
    fn ending_of(&self, line: &str, after: usize) -> Option<Range<usize>> {
        let fields = line.strip_suffix('}')?.as_bytes();
        Some(after + self.source_key.find_iter(fields.get(after..)?).last()?..fields.len())
    }

    /// Adds `fields` to `known`, if they are repeated ones.
    fn recall(&mut self, fields: &str, known: &mut Repeated) -> bool {
        if let Some(repeated) = self.remembered.get(fields) {
            return repeated.as_ref().map(|repeated| known.extend(repeated)).is_some();
        }
        if self.remembered.len() == MAX_REMEMBERED {
            self.remembered.clear();
        }
        if fields.len() <= MAX_REMEMBERED_BYTES {
            let object = serde_json::from_str(&format!("{{{}}}", &fields[1..]));
            self.remembered.insert(fields.into(), object.ok().as_ref().and_then(Repeated::read));
            return self.recall(fields, known);
        }
        false
    }
}

/// The first object inside the line's own, if it is the context, up to the first closing brace.
fn context_in(line: &str) -> Option<Range<usize>> {
    let open = 1 + memchr(b'{', line.as_bytes().get(1..)?)?;
    let start = line[..open].strip_suffix(r#","context":"#)?.len();
    Some(start..open + memchr(b'}', &line.as_bytes()[open..])? + 1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_reads_the_same_as_when_it_is_parsed_whole() {
        let head = r#"{"type":"event","name":"a","traceId":"0af7651916cd43dd8448eb211c80319c","timestamp":1"#;
        let fields = [
            &[
                r#""context":{"a":1}"#,
                r#""context":{"a":"}"}"#,
                r#""context":{"a":{"b":1}}"#,
                r#""context":{}"#,
            ][..],
            &[
                r#""payload":{"a":1,"source":{"file":"c.rs","line":3}}"#,
                r#""payload":{"a":1,"context":{"b":1}}"#,
            ],
            &[r#""contentKeys":["a"]"#],
            &[r#""source":{"file":"a.rs","line":1}"#, r#""source":{"host":"a shipper's"}"#],
            &[r#""traceState":"a=b""#, r#""torn":{"a":1"#],
            &[r#""service":{"name":"shop"}"#, r#""service":"a shipper's""#],
        ];
        let (mut random, mut parser) = (fastrand::Rng::with_seed(1), Parser::new());
        for _ in 0..3000 {
            let mut chosen: Vec<&str> = fields
                .iter()
                .filter_map(|forms| forms.get(random.usize(..3 * forms.len() / 2 + 1)).copied())
                .collect();
            if random.bool() {
                random.shuffle(&mut chosen);
            }
            let line = format!("{}}}", [&[head], &chosen[..]].concat().join(","));
            let json = |event: serde_json::Result<OwnedEvent>| {
                event.map(|event| serde_json::to_string(&event).unwrap()).map_err(|error| error.to_string())
            };
            assert_eq!(json(parser.parse(&line)), json(serde_json::from_str(&line)), "{line}");
        }
        assert!(parser.remembered.values().any(Option::is_some));
    }
}
