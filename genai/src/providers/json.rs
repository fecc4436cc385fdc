//! Reading JSON that may have any shape.

use serde_json::Value as Json;
use spanbus::Text;

use crate::content::copy;
use crate::{Part, ToolDefinition};

/// Each method gives nothing, or an empty value, for JSON of another type.
pub(super) trait Lenient {
    fn str(&self) -> &str;
    /// A string that is not empty.
    fn text(&self) -> Option<Text>;
    /// A list's items, or a lone value as one.
    fn items(&self) -> &[Json];
    fn texts(&self) -> Option<Vec<Text>>;
    /// A whole number, also as `12.0` or `"12"`.
    fn count(&self) -> Option<u64>;
    /// A number from 0 up, also as text.
    fn amount(&self) -> Option<f64>;
    /// The value under the first of `keys` that has one.
    fn any(&self, keys: &[&str]) -> &Json;
    fn copied(&self) -> Json;
}

impl Lenient for Json {
    fn str(&self) -> &str {
        self.as_str().unwrap_or_default()
    }

    fn text(&self) -> Option<Text> {
        crate::wire::text(self.str())
    }

    fn items(&self) -> &[Json] {
        match self {
            Self::Null => &[],
            Self::Array(items) => items,
            one => std::slice::from_ref(one),
        }
    }

    fn texts(&self) -> Option<Vec<Text>> {
        Some(self.items().iter().filter_map(Self::text).collect::<Vec<_>>()).filter(|texts| !texts.is_empty())
    }

    fn count(&self) -> Option<u64> {
        let float = || self.as_f64().filter(|number| *number >= 0.0).map(|number| number as u64);
        self.as_u64().or_else(float).or_else(|| self.str().parse().ok())
    }

    fn amount(&self) -> Option<f64> {
        self.as_f64()
            .or_else(|| self.as_str()?.parse().ok())
            .filter(|number| (0.0..f64::INFINITY).contains(number))
    }

    fn any(&self, keys: &[&str]) -> &Json {
        keys.iter().map(|key| &self[key]).find(|value| !value.is_null()).unwrap_or(&Json::Null)
    }

    fn copied(&self) -> Json {
        copy::json(self)
    }
}

/// Content that is one string or a list of blocks.
pub(super) fn parts(content: &Json, block: fn(&Json) -> Part) -> Vec<Part> {
    let part = |item: &Json| item.as_str().map_or_else(|| block(item), |text| Part::Text(text.to_owned()));
    content.items().iter().filter(|item| *item != "").map(part).collect()
}

pub(super) fn unknown(block: &Json) -> Part {
    Part::other(block["type"].as_str().unwrap_or("unknown"), block.copied())
}

/// A function, or a provider's own tool, which has only a type.
pub(super) fn tool(tool: &Json) -> ToolDefinition {
    let function = tool.get("function").unwrap_or(tool);
    let type_name = tool["type"].text().filter(|name| &**name != "custom").unwrap_or("function".into());
    let schema = function.any(&["parameters", "input_schema", "parametersJsonSchema"]);
    ToolDefinition {
        name: function["name"].text().unwrap_or(type_name.clone()),
        type_name,
        description: function["description"].text(),
        parameters: schema.is_object().then(|| schema.copied()),
    }
}

/// `json` for any format that asks for it, else the format's own name.
pub(super) fn output_type(format: &Json) -> Option<Text> {
    if format.str().contains("json") {
        Some("json".into())
    } else {
        format.str().split('/').next().and_then(crate::wire::text)
    }
}
