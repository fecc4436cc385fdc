//! YAML as a small tree that knows its lines. Every scalar stays text, for its setting to read.
//!
//! Aliases are expanded as the tree is built, so a short text could make a huge one. Each node and each
//! copy is therefore charged to one budget. The crates that build such trees each fall short: `saphyr` has no `<<` and
//! does not charge for a scalar's length, `serde-saphyr` reads `1.10` as 1.1, and `marked-yaml` has no anchors.

use std::collections::{HashMap, HashSet};

use saphyr_parser::{Event, Parser, ScalarStyle, StrInput};

/// With its aliases expanded, a document may have this many nodes.
const MAX_NODES: usize = 100_000;
/// So much text costs as much as a node.
const BYTES_PER_NODE: usize = 16;
const MAX_DEPTH: usize = 16;
/// The parser's anchor id for a node that has none.
const NO_ANCHOR: usize = 0;

/// A scalar, list or map.
#[derive(Clone, Debug)]
pub struct Node {
    pub(super) line: usize,
    pub(super) value: Value,
}

#[derive(Clone, Debug)]
pub(super) enum Value {
    /// Empty for a null.
    Text(String),
    List(Vec<Node>),
    Map(Vec<Entry>),
}

#[derive(Clone, Debug)]
pub(super) struct Entry {
    pub(super) key: String,
    /// The key's line.
    pub(super) line: usize,
    pub(super) node: Node,
}

/// What is wrong, and where. It never quotes the file, which may hold secrets.
#[derive(Debug)]
pub struct Fault {
    pub(super) line: usize,
    pub(super) cause: String,
}

impl Fault {
    fn new(line: usize, cause: impl Into<String>) -> Self {
        Self { line, cause: cause.into() }
    }
}

impl Node {
    /// What a map has under `key`.
    pub fn get(&self, key: &str) -> Option<&Self> {
        let Value::Map(entries) = &self.value else { return None };
        Some(&entries.iter().find(|entry| entry.key == key)?.node)
    }

    /// Those of a list.
    pub fn items(&self) -> &[Self] {
        if let Value::List(items) = &self.value { items } else { &[] }
    }

    /// That of a scalar, unless it is null.
    pub fn text(&self) -> Option<&str> {
        match &self.value {
            Value::Text(text) if !text.is_empty() => Some(text),
            _ => None,
        }
    }

    pub(super) fn is_null(&self) -> bool {
        matches!(&self.value, Value::Text(text) if text.is_empty())
    }
}

/// A node that aliases may copy.
struct Anchored {
    node: Node,
    cost: usize,
}

struct Builder<'a> {
    parser: Parser<'a, StrInput<'a>>,
    anchors: HashMap<usize, Anchored>,
    spent: usize,
}

/// Reads one document.
pub fn parse(text: &str) -> Result<Node, Fault> {
    let parser = Parser::new_from_str(text.trim_start_matches('\u{feff}'));
    let mut builder = Builder { parser, anchors: HashMap::new(), spent: 0 };
    let document = builder.node(0)?.unwrap_or(Node { line: 1, value: Value::Text(String::new()) });
    if let Some(second) = builder.node(0)?
        && !second.is_null()
    {
        return Err(Fault::new(second.line, "expected one YAML document, not several"));
    }
    Ok(document)
}

impl<'a> Builder<'a> {
    /// The next event and its line, past those that only frame a document.
    fn next_event(&mut self) -> Result<Option<(Event<'a>, usize)>, Fault> {
        for parsed in &mut self.parser {
            let (event, span) = parsed.map_err(|error| {
                Fault::new(error.marker().line(), format!("invalid YAML: {}", error.info()))
            })?;
            if !matches!(event, Event::StreamStart | Event::DocumentStart(_) | Event::DocumentEnd) {
                return Ok(Some((event, span.start.line())));
            }
        }
        Ok(None)
    }

    fn spend(&mut self, nodes: usize, line: usize) -> Result<(), Fault> {
        self.spent += nodes;
        if self.spent > MAX_NODES {
            return Err(Fault::new(line, "the document is too large once its aliases are expanded"));
        }
        Ok(())
    }

    /// The next node, or `None` at the end of the list, map or text.
    fn node(&mut self, depth: usize) -> Result<Option<Node>, Fault> {
        let Some((event, line)) = self.next_event()? else { return Ok(None) };
        if depth > MAX_DEPTH {
            return Err(Fault::new(line, format!("nesting is deeper than {MAX_DEPTH} levels")));
        }
        let spent_before = self.spent;
        let (value, anchor) = match event {
            Event::Alias(anchor) => return self.copy_of(anchor, line).map(Some),
            Event::Scalar(text, style, anchor, _) => {
                self.spend(text.len() / BYTES_PER_NODE, line)?;
                let is_null =
                    style == ScalarStyle::Plain && (text == "~" || text.eq_ignore_ascii_case("null"));
                (Value::Text(if is_null { String::new() } else { text.into_owned() }), anchor)
            }
            Event::SequenceStart(anchor, _) => (Value::List(self.items(depth + 1)?), anchor),
            Event::MappingStart(anchor, _) => (Value::Map(self.entries(depth + 1)?), anchor),
            _ => return Ok(None),
        };
        self.spend(1, line)?;
        let node = Node { line, value };
        if anchor != NO_ANCHOR {
            // The copy kept for the anchor costs as much again, which also bounds a chain's depth.
            let cost = self.spent - spent_before;
            self.spend(cost, line)?;
            self.anchors.insert(anchor, Anchored { node: node.clone(), cost });
        }
        Ok(Some(node))
    }

    fn copy_of(&mut self, anchor: usize, line: usize) -> Result<Node, Fault> {
        let Some(anchored) = self.anchors.get(&anchor) else {
            return Err(Fault::new(line, "an alias is inside its own anchor"));
        };
        self.spend(anchored.cost, line)?;
        Ok(self.anchors[&anchor].node.clone())
    }

    fn items(&mut self, depth: usize) -> Result<Vec<Node>, Fault> {
        let mut items = Vec::new();
        while let Some(item) = self.node(depth)? {
            items.push(item);
        }
        Ok(items)
    }

    /// A map's own entries, and then those merged in by `<<` whose keys it lacks.
    fn entries(&mut self, depth: usize) -> Result<Vec<Entry>, Fault> {
        let mut entries = Vec::new();
        let mut merged = Vec::new();
        let mut seen = HashSet::new();
        while let Some(Node { line, value: key }) = self.node(depth)? {
            let (Value::Text(key), Some(node)) = (key, self.node(depth)?) else {
                return Err(Fault::new(line, "a key must be plain text"));
            };
            match node.value {
                Value::Map(defaults) if key == "<<" => merged.extend(defaults),
                _ if seen.insert(key.to_ascii_lowercase()) => entries.push(Entry { key, line, node }),
                _ => return Err(Fault::new(line, "this key is given twice")),
            }
        }
        for entry in merged {
            if seen.insert(entry.key.to_ascii_lowercase()) {
                entries.push(entry);
            }
        }
        Ok(entries)
    }
}
