//! What a caller can give as an input, output or chunk.
//!
//! Each such type is [`ToContent`], and turns into owned [`Data`] only when its content is wanted.

use serde::{Serialize, Serializer};
use serde_json::Value as Json;
use spanbus::Serde;

use super::message::{Document, Message, Part};
use super::write::WithoutBlobs;
use super::{copy, json_text};

/// What [`set_input`](crate::set_input), [`set_output`](crate::set_output) and
/// [`emit_chunk`](crate::emit_chunk) take: text, messages, parts, documents, JSON, bytes, or
/// anything `Serialize` in a [`Serde`]. It is copied only if it is captured, or a completion callback
/// is waiting for it.
#[diagnostic::on_unimplemented(note = "wrap it in `spanbus::Serde(&value)` if it is `Serialize`")]
pub trait ToContent: Serialize {
    #[doc(hidden)]
    fn to_data(&self) -> Data;

    /// This value's own decision on capture.
    #[doc(hidden)]
    fn capture(&self) -> Option<bool> {
        None
    }

    #[doc(hidden)]
    fn as_text(&self) -> Option<&str> {
        None
    }

    #[doc(hidden)]
    fn as_messages(&self) -> &[Message] {
        &[]
    }
}

/// Decides on capture for one call, over the operation and the policy:
/// `set_input(&Capture(false, prompt))`.
#[derive(Clone, Copy)]
pub struct Capture<T>(pub bool, pub T);

#[derive(Debug)]
pub enum Data {
    Parts(Vec<Part>),
    Messages(Vec<Message>),
    Documents(Vec<Document>),
    Json(Json),
}

impl Data {
    pub(crate) fn into_json(self) -> Json {
        match self {
            Self::Json(json) => Ok(json),
            Self::Parts(parts) => serde_json::to_value(parts),
            Self::Messages(messages) => serde_json::to_value(messages),
            Self::Documents(documents) => serde_json::to_value(documents),
        }
        .unwrap_or_default()
    }

    pub(super) fn into_messages(self, role: &str) -> Vec<Message> {
        let parts = match self {
            Self::Messages(messages) => return messages,
            Self::Parts(parts) => parts,
            other => match other.into_json() {
                Json::String(text) => vec![Part::Text(text)],
                Json::Array(items) if items.iter().all(Json::is_string) => {
                    items.iter().map(json_text).map(Part::Text).collect()
                }
                // Not as text, where the privacy pass would see no keys.
                json => vec![Part::other("json", json)],
            },
        };
        vec![Message::new(role, parts)]
    }

    pub(super) fn into_documents(self) -> Vec<Document> {
        let items = match self {
            Self::Documents(documents) => return documents,
            other => match other.into_json() {
                Json::Array(items) => items,
                one => vec![one],
            },
        };
        let document = |(index, item): (usize, &Json)| Document {
            id: index.to_string().into(),
            score: None,
            content: Some(opaque_text(item)),
        };
        items.iter().enumerate().map(document).collect()
    }
}

/// JSON where only text will do. Its keys will be out of the privacy pass's sight, so it is scrubbed.
pub(super) fn opaque_text(json: &Json) -> String {
    let scrubbed =
        || spanbus::scrub_credentials(&serde_json::to_string(&WithoutBlobs(json)).unwrap_or_default());
    json.as_str().map_or_else(scrubbed, str::to_owned)
}

macro_rules! texts {
    ($($type:ty),*) => {$(
        impl ToContent for $type {
            fn to_data(&self) -> Data {
                Data::Json(copy::string(self))
            }

            fn as_text(&self) -> Option<&str> {
                Some(self)
            }
        }
    )*};
}
texts!(str, String, std::borrow::Cow<'_, str>);

impl ToContent for [Message] {
    fn to_data(&self) -> Data {
        Data::Messages(self.iter().map(copy::message).collect())
    }

    fn as_messages(&self) -> &[Message] {
        self
    }
}

impl ToContent for [Part] {
    fn to_data(&self) -> Data {
        Data::Parts(self.iter().map(copy::part).collect())
    }
}

impl ToContent for [Document] {
    fn to_data(&self) -> Data {
        Data::Documents(self.iter().map(copy::document).collect())
    }
}

impl ToContent for [String] {
    fn to_data(&self) -> Data {
        Data::Json(self.iter().map(|text| copy::string(text)).collect())
    }
}

impl ToContent for [&str] {
    fn to_data(&self) -> Data {
        Data::Json(self.iter().map(|text| copy::string(text)).collect())
    }
}

impl ToContent for [u8] {
    fn to_data(&self) -> Data {
        Data::Parts(vec![Part::blob("", self.len())])
    }
}

/// Each line reads: `[generics] type => the type it defers to, how to get that, its own choice on capture`.
macro_rules! forward {
    ($([$($generics:tt)*] $type:ty => $inner:ty, |$this:ident| $get:expr, $capture:expr;)*) => {$(
        impl<$($generics)*> ToContent for $type
        where
            $inner: ToContent,
            Self: Serialize,
        {
            fn to_data(&self) -> Data {
                let $this = self;
                <$inner>::to_data($get)
            }

            fn capture(&self) -> Option<bool> {
                let $this = self;
                $capture.or(<$inner>::capture($get))
            }

            fn as_text(&self) -> Option<&str> {
                let $this = self;
                <$inner>::as_text($get)
            }

            fn as_messages(&self) -> &[Message] {
                let $this = self;
                <$inner>::as_messages($get)
            }
        }
    )*};
}
forward! {
    [T: ?Sized] &T => T, |this| this, None;
    [T] Vec<T> => [T], |this| this, None;
    [T, const N: usize] [T; N] => [T], |this| this, None;
    [] Message => [Message], |this| std::slice::from_ref(this), None;
    [] Part => [Part], |this| std::slice::from_ref(this), None;
    [T] Capture<T> => T, |this| &this.1, Some(this.0);
}

impl ToContent for Json {
    fn to_data(&self) -> Data {
        Data::Json(copy::json(self))
    }
}

impl<T: Serialize> ToContent for Serde<T> {
    fn to_data(&self) -> Data {
        let json = spanbus::internal::callback::isolate("a value's Serialize", || {
            serde_json::to_value(&self.0).ok()
        });
        Data::Json(json.flatten().unwrap_or_else(|| "[unserializable]".into()))
    }
}

impl<T: Serialize> Serialize for Capture<T> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        self.1.serialize(out)
    }
}

impl<T> std::fmt::Debug for Capture<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Capture").field(&self.0).finish_non_exhaustive()
    }
}
