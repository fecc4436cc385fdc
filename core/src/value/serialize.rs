//! Values as `Serialize`, which gives their JSON form.

use serde::ser::{Serialize, SerializeMap, Serializer};

use super::fields::Fields;
use super::{Value, Withheld, marker};

impl Serialize for Value {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Null => out.serialize_unit(),
            Self::Bool(flag) => out.serialize_bool(*flag),
            Self::Int(number) => out.serialize_i64(*number),
            Self::UInt(number) => out.serialize_u64(*number),
            Self::Float(number) => out.serialize_f64(*number),
            Self::Text(text) => out.serialize_str(text),
            Self::List(items) => items.serialize(out),
            Self::Map(fields) => fields.serialize(out),
            Self::Withheld(withheld) => out.serialize_newtype_struct(marker::WITHHELD, withheld),
        }
    }
}

impl Serialize for Fields {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.collect_map(self.iter())
    }
}

impl Serialize for Withheld {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let mut map = out.serialize_map(Some(2))?;
        map.serialize_entry(Self::TYPE, self.type_name())?;
        map.serialize_entry(Self::LENGTH, &self.length())?;
        map.end()
    }
}
