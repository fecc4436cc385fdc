//! YAML as a small tree that knows its lines. Every scalar stays text, for its setting to read.

use std::collections::HashMap;

use saphyr_parser::{Event, Parser, ScalarStyle};

/// With its aliases expanded, a document may have this many nodes, and 16 times as many bytes.
const MAX_NODES: usize = 100_000;
const MAX_DEPTH: usize = 16;

#[derive(Clone)]
pub(super) struct Node {
    pub(super) line: usize,
    pub(super) value: Value,
}

#[derive(Clone)]
pub(super) enum Value {
    /// Empty for a null.
    Text(String),
    List(Vec<Node>),
    /// Each key with its line.
    Map(Vec<(String, usize, Node)>),
}

/// A line and what is wrong there. It never quotes the file, which may hold secrets.
type Fault = (usize, String);

struct Builder<'a> {
    events: Box<dyn Iterator<Item = Result<(Event<'a>, usize), Fault>> + 'a>,
    /// Each anchor's node, and what that cost.
    anchors: HashMap<usize, (Node, usize)>,
    spent: usize,
}

pub(super) fn parse(text: &str) -> Result<Node, Fault> {
    let events = Parser::new_from_str(text.trim_start_matches('\u{feff}')).map(|event| {
        event
            .map(|(event, span)| (event, span.start.line()))
            .map_err(|error| (error.marker().line(), format!("invalid YAML: {}", error.info())))
    });
    let framing = |event: &Event<'_>| {
        matches!(event, Event::StreamStart | Event::DocumentStart(_) | Event::DocumentEnd)
    };
    let events = Box::new(events.filter(move |event| !event.as_ref().is_ok_and(|(event, _)| framing(event))));
    let mut builder = Builder { events, anchors: HashMap::new(), spent: 0 };
    let document = builder.node(0)?.unwrap_or(Node { line: 1, value: Value::Text(String::new()) });
    match builder.node(0)? {
        Some(Node { value: Value::Text(text), .. }) if text.is_empty() => Ok(document),
        Some(second) => Err((second.line, "expected one YAML document, not several".into())),
        None => Ok(document),
    }
}

impl Builder<'_> {
    fn spend(&mut self, nodes: usize, line: usize) -> Result<(), Fault> {
        self.spent += nodes;
        if self.spent > MAX_NODES {
            Err((line, "the document is too large once its aliases are expanded".into()))
        } else {
            Ok(())
        }
    }

    /// The next node, or `None` at the end of the list, map or text.
    fn node(&mut self, depth: usize) -> Result<Option<Node>, Fault> {
        let Some((event, line)) = self.events.next().transpose()? else { return Ok(None) };
        if depth > MAX_DEPTH {
            return Err((line, format!("nesting is deeper than {MAX_DEPTH} levels")));
        }
        let before = self.spent;
        let (value, anchor) = match event {
            Event::Alias(anchor) => {
                self.spend(self.anchors.get(&anchor).map_or(0, |(_, cost)| *cost), line)?;
                return self
                    .anchors
                    .get(&anchor)
                    .map(|(node, _)| Some(node.clone()))
                    .ok_or((line, "an alias is inside its own anchor".into()));
            }
            Event::Scalar(text, style, anchor, _) => {
                self.spend(text.len() / 16, line)?;
                let is_null =
                    style == ScalarStyle::Plain && (text == "~" || text.eq_ignore_ascii_case("null"));
                (Value::Text(if is_null { String::new() } else { text.into_owned() }), anchor)
            }
            Event::SequenceStart(anchor, _) => (
                Value::List(
                    std::iter::from_fn(|| self.node(depth + 1).transpose()).collect::<Result<_, _>>()?,
                ),
                anchor,
            ),
            Event::MappingStart(anchor, _) => (Value::Map(self.entries(depth + 1)?), anchor),
            _ => return Ok(None),
        };
        self.spend(1, line)?;
        let node = Node { line, value };
        if anchor != 0 {
            // The copy kept for the anchor costs as much again, which also bounds a chain's depth.
            let cost = self.spent - before;
            self.spend(cost, line)?;
            self.anchors.insert(anchor, (node.clone(), cost));
        }
        Ok(Some(node))
    }

    fn entries(&mut self, depth: usize) -> Result<Vec<(String, usize, Node)>, Fault> {
        let (mut entries, mut merged, mut seen) = (Vec::new(), Vec::new(), std::collections::HashSet::new());
        while let Some(Node { line, value: key }) = self.node(depth)? {
            let (Value::Text(key), Some(value)) = (key, self.node(depth)?) else {
                return Err((line, "a key must be plain text".into()));
            };
            match value.value {
                Value::Map(defaults) if key == "<<" => merged.extend(defaults),
                _ if seen.insert(key.to_ascii_lowercase()) => entries.push((key, line, value)),
                _ => return Err((line, "this key is given twice".into())),
            }
        }
        entries.extend(merged.into_iter().filter(|(key, ..)| seen.insert(key.to_ascii_lowercase())));
        Ok(entries)
    }
}
