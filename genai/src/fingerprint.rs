//! Prompt fingerprints: what shows that a part of a prompt has changed, while its text stays private.
//!
//! A model call has one for its tools, one for its system instructions, and one for each message, as
//! `{hash}.{bytes}`. The hash is SipHash under a secret key, of the part's checksum and length, so that no guess at a
//! short message can be checked. The key's id says which calls can be compared.

use std::cell::RefCell;
use std::fmt::{self, Write as _};
use std::io;
use std::sync::LazyLock;

use serde::Serialize;
use serde_json::ser::Formatter;
use siphasher::{sip, sip128};
use spanbus::internal::callback::isolate;
use spanbus::{Key, Payload, Text};

use crate::content::cut::whole_length;
use crate::settings::with_settings;
use crate::{Contents, Message, Part, ToContent, keys};

/// The last stands for all the messages from there on.
pub const MAX_MESSAGES: usize = 256;
/// A value of the program's own type may have no end.
const MAX_SERIALIZED_BYTES: u64 = 16 << 20;
const MAX_LIST_ITEMS: usize = 8192;
const MAX_DEPTH: usize = 110;

static KEY_OF_PROCESS: LazyLock<Option<HashKey>> =
    LazyLock::new(|| spanbus::internal::random::secret().map(HashKey::new));

#[derive(Clone, PartialEq, Eq)]
pub(crate) struct HashKey {
    secret: [u8; 16],
    id: Text,
}

impl HashKey {
    fn new(secret: [u8; 16]) -> Self {
        let id = sip::SipHasher13::new_with_key(&secret).hash(b"id") as u32;
        Self { secret, id: format!("{id:08x}").into() }
    }

    pub(crate) fn from_text(text: &str) -> Self {
        Self::new(sip128::SipHasher24::new().hash(text.as_bytes()).as_bytes())
    }

    fn print(&self, digests: Vec<Digest>) -> String {
        let mut out = String::with_capacity(16 * digests.len());
        for Digest { checksum, bytes } in digests {
            let both = u128::from(checksum.finalize()) << 64 | u128::from(bytes);
            let hash = sip::SipHasher13::new_with_key(&self.secret).hash(&both.to_le_bytes()) as u32;
            let _ = write!(out, "{hash:08x}.{bytes} ");
        }
        out.pop();
        out
    }
}

impl fmt::Debug for HashKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HashKey").field("id", &self.id).finish_non_exhaustive()
    }
}

#[derive(Default)]
struct Digest {
    checksum: crc32fast::Hasher,
    bytes: u64,
}

impl Digest {
    /// Adds what tells parts apart, and is not counted in their length.
    fn label(&mut self, label: &str) {
        self.checksum.update(label.as_bytes());
        self.checksum.update(&[0]);
    }

    fn text(&mut self, text: &str) {
        self.checksum.update(text.as_bytes());
        self.bytes += whole_length(text) as u64;
    }

    fn json(&mut self, json: &serde_json::Value) {
        let digests = RefCell::new(vec![std::mem::take(self)]);
        serialize(json, &digests, false);
        *self = digests.take().remove(0);
    }

    fn part(&mut self, part: &Part) {
        match part {
            Part::Text(text) | Part::Reasoning(text) | Part::Uri { uri: text, .. } => self.text(text),
            Part::ToolCall { id, name, arguments } => {
                self.label(id.as_deref().unwrap_or_default());
                self.label(name);
                self.json(arguments);
            }
            Part::ToolResponse { id, response } => {
                self.label(id.as_deref().unwrap_or_default());
                self.json(response);
            }
            Part::Other { data, .. } => self.json(data),
            Part::Blob { size, .. } => self.checksum.update(&size.to_le_bytes()),
        }
    }

    fn message(&mut self, message: &Message) {
        self.label(&message.role);
        for part in &message.parts {
            self.part(part);
        }
    }
}

/// Writes those of the parts that `content` has.
pub(crate) fn write(content: &Contents, payload: &mut Payload) {
    if !content.tool_definitions.is_empty() {
        let mut tools = Digest::default();
        for tool in &content.tool_definitions {
            tools.label(&tool.type_name);
            tools.text(&tool.name);
            tools.text(tool.description.as_deref().unwrap_or_default());
            tools.json(tool.parameters.as_ref().unwrap_or_default());
        }
        insert(keys::TOOLS_FINGERPRINT, vec![tools], payload);
    }
    write_conversation(&content.system_instructions, &content.input_messages, payload);
}

/// The same for what `set_input` was given. Each item of a list is taken for a message.
pub(crate) fn write_input(input: &(impl ToContent + ?Sized), payload: &mut Payload) {
    if !input.as_messages().is_empty() {
        return write_conversation(&[], input.as_messages(), payload);
    }
    let mut digests = RefCell::new(vec![Digest::default()]);
    if let Some(text) = input.as_text() {
        digests.get_mut()[0].label("user");
        digests.get_mut()[0].text(text);
    } else {
        isolate("a value's Serialize", || serialize(input, &digests, true));
    }
    insert(keys::HISTORY_FINGERPRINT, digests.into_inner(), payload);
}

fn write_conversation(instructions: &[Part], messages: &[Message], payload: &mut Payload) {
    let is_system = |message: &&Message| matches!(message.role.as_str(), "system" | "developer");
    let (leading, history) = messages.split_at(messages.iter().take_while(is_system).count());
    if !instructions.is_empty() || !leading.is_empty() {
        let mut system = Digest::default();
        for part in instructions.iter().chain(leading.iter().flat_map(|message| &message.parts)) {
            system.part(part);
        }
        insert(keys::SYSTEM_FINGERPRINT, vec![system], payload);
    }
    let mut digests = Vec::new();
    digests.resize_with(history.len().min(MAX_MESSAGES), Digest::default);
    for (place, message) in history.iter().enumerate() {
        digests[place.min(MAX_MESSAGES - 1)].message(message);
    }
    if !digests.is_empty() {
        insert(keys::HISTORY_FINGERPRINT, digests, payload);
    }
}

fn insert(field: Key, digests: Vec<Digest>, payload: &mut Payload) {
    with_settings(|settings| {
        if let Some(key) = settings.fingerprint_key.as_ref().or_else(|| KEY_OF_PROCESS.as_ref()) {
            payload.insert(keys::FINGERPRINT_KEY_ID, &key.id);
            payload.insert(field, &key.print(digests));
        }
    });
}

/// Adds `value` to the last of `digests` as JSON, as far as the bounds allow.
fn serialize(value: &(impl Serialize + ?Sized), digests: &RefCell<Vec<Digest>>, splits_list: bool) {
    let formatter = Nesting { digests, depth: 0, items: 0, splits_list };
    let _past_a_bound =
        value.serialize(&mut serde_json::Serializer::with_formatter(Last(digests), formatter));
}

/// Writes to the last digest.
struct Last<'a>(&'a RefCell<Vec<Digest>>);

impl io::Write for Last<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut digests = self.0.borrow_mut();
        let Some(last) = digests.last_mut().filter(|last| last.bytes < MAX_SERIALIZED_BYTES) else {
            return Ok(0);
        };
        last.checksum.update(bytes);
        last.bytes += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Bounds the depth and the items, and can begin a digest for each item of the outermost list. It writes no brackets, so that an item
/// has the same digest wherever it stands.
struct Nesting<'a> {
    digests: &'a RefCell<Vec<Digest>>,
    depth: usize,
    items: usize,
    splits_list: bool,
}

impl Formatter for Nesting<'_> {
    fn begin_array<W: ?Sized + io::Write>(&mut self, _: &mut W) -> io::Result<()> {
        self.depth += 1;
        if self.depth > MAX_DEPTH { Err(io::ErrorKind::InvalidData.into()) } else { Ok(()) }
    }

    fn end_array<W: ?Sized + io::Write>(&mut self, _: &mut W) -> io::Result<()> {
        self.depth -= 1;
        Ok(())
    }

    fn begin_object<W: ?Sized + io::Write>(&mut self, out: &mut W) -> io::Result<()> {
        self.begin_array(out)
    }

    fn end_object<W: ?Sized + io::Write>(&mut self, out: &mut W) -> io::Result<()> {
        self.end_array(out)
    }

    fn begin_array_value<W: ?Sized + io::Write>(&mut self, out: &mut W, is_first: bool) -> io::Result<()> {
        self.items += 1;
        if self.items > MAX_LIST_ITEMS {
            return Err(io::ErrorKind::InvalidData.into());
        }
        if self.splits_list && self.depth == 1 && !is_first && self.digests.borrow().len() < MAX_MESSAGES {
            self.digests.borrow_mut().push(Digest::default());
        }
        out.write_all(b",")
    }
}
