//! Which types can be a field's value.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet, VecDeque};

use serde::{Serialize, Serializer};

use super::Payload;
use super::content::Content;
use crate::ground::id::{SpanId, TraceId};
use crate::ground::text::Text;
use crate::value::Value;
use crate::value::fields::Fields;

/// What can stand to the right of `=>` in [`payload!`](crate::payload) and
/// [`context!`](crate::context).
///
/// Strings, numbers, booleans, options, lists and maps can. A type of your own cannot until you
/// wrap it in [`Serde`] or write `impl ToValue for Mine {}`, so no struct is logged by accident.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be a field's value as it is",
    note = "wrap it in `spanbus::Serde(&value)` if it is `Serialize`, or use `format_args!(\"{{value}}\")`"
)]
pub trait ToValue: Serialize {
    #[doc(hidden)]
    #[inline]
    fn scalar(&self) -> Option<Scalar<'_>> {
        None
    }
}

/// A literal in a macro, whose text need not be copied.
#[derive(Debug)]
pub struct Constant<T: 'static>(pub &'static T);

impl<T: Serialize> Serialize for Constant<T> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        self.0.serialize(out)
    }
}

impl<T: ToValue> ToValue for Constant<T> {
    #[inline]
    fn scalar(&self) -> Option<Scalar<'_>> {
        match self.0.scalar()? {
            Scalar::Str(text) => Some(Scalar::Literal(text)),
            other => Some(other),
        }
    }
}

/// The values that skip the serializer.
#[derive(Debug)]
pub enum Scalar<'a> {
    Absent,
    Bool(bool),
    Int(i64),
    UInt(u64),
    Float(f64),
    Str(&'a str),
    Literal(&'static str),
    Text(&'a Text),
    /// Content that is not to be captured.
    Hidden(&'a str),
}

/// `Content::new(text).capture(false)`, in a form that can skip the serializer.
#[derive(Clone, Copy)]
#[allow(missing_debug_implementations, reason = "it holds content")]
pub struct HiddenText<'a>(pub &'a str);

impl Serialize for HiddenText<'_> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        Content::new(self.0).capture(false).serialize(out)
    }
}

impl ToValue for HiddenText<'_> {
    #[inline]
    fn scalar(&self) -> Option<Scalar<'_>> {
        Some(Scalar::Hidden(self.0))
    }
}

/// Lets any `Serialize` type be a field's value, or a whole payload if it is a struct or map.
/// The privacy pass and the limits apply at every depth.
#[derive(Clone, Copy, Debug)]
pub struct Serde<T>(pub T);

impl<T: Serialize> Serialize for Serde<T> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        self.0.serialize(out)
    }
}

macro_rules! scalars {
    ($($($type:ty),* => |$value:ident| $scalar:expr;)*) => {$(
        scalars!(@each |$value| $scalar; $($type),*);
    )*};
    (@each |$value:ident| $scalar:expr; $($type:ty),*) => {$(
        impl ToValue for $type {
            #[inline]
            fn scalar(&self) -> Option<Scalar<'_>> {
                let $value = self;
                Some($scalar)
            }
        }
    )*};
}

scalars! {
    bool => |flag| Scalar::Bool(*flag);
    i8, i16, i32, u8, u16, u32 => |number| Scalar::Int(i64::from(*number));
    i64 => |number| Scalar::Int(*number);
    isize => |number| Scalar::Int(*number as i64);
    u64 => |number| Scalar::UInt(*number);
    usize => |number| Scalar::UInt(*number as u64);
    f64 => |number| Scalar::Float(*number);
    str, String => |text| Scalar::Str(text);
    Text => |text| Scalar::Text(text);
}

macro_rules! serialized {
    ($([$($generics:tt)*] $type:ty,)*) => {$(
        impl<$($generics)*> ToValue for $type where Self: Serialize {}
    )*};
}

serialized! {
    [] char,
    [] f32,
    [] i128,
    [] u128,
    [] std::fmt::Arguments<'_>,
    [] std::net::IpAddr,
    [] std::net::SocketAddr,
    [] std::path::Path,
    [] std::path::PathBuf,
    [] serde_json::Value,
    [] serde_json::Map<String, serde_json::Value>,
    [] Fields,
    [] Payload,
    [] SpanId,
    [] TraceId,
    [] Value,
    [T] Content<T>,
    [T] Serde<T>,
    [T: ToValue] [T],
    [T: ToValue, const N: usize] [T; N],
    [T: ToValue] Vec<T>,
    [T: ToValue] VecDeque<T>,
    [T: ToValue] BTreeSet<T>,
    [T: ToValue, S] HashSet<T, S>,
    [K, T: ToValue] BTreeMap<K, T>,
    [K, T: ToValue, S] HashMap<K, T, S>,
}

macro_rules! pointers {
    ($($type:ty $(where T: $bound:path)?),*) => {$(
        impl<T: ToValue + ?Sized $(+ $bound)?> ToValue for $type where Self: Serialize {
            #[inline]
            fn scalar(&self) -> Option<Scalar<'_>> {
                (**self).scalar()
            }
        }
    )*};
}

pointers!(&T, &mut T, Box<T>, std::rc::Rc<T>, std::sync::Arc<T>, Cow<'_, T> where T: ToOwned);

impl<T: ToValue> ToValue for Option<T> {
    #[inline]
    fn scalar(&self) -> Option<Scalar<'_>> {
        self.as_ref().map_or(Some(Scalar::Absent), T::scalar)
    }
}
