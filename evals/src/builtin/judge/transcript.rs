//! An exchange as the text that the judge reads. Every line of the material begins with `>`, so none can pass for a
//! heading or an instruction.

use serde_json::Value as Json;
use spanbus::internal::text::{prefix, suffix};
use spanbus::scrub_credentials;
use spanbus_genai::{Contents, Part};

/// Of each side. The end of a long input is kept, and the start of a long output.
const MAX_JUDGED_BYTES: usize = 32 << 10;

/// `None` if there is no output to judge.
pub(super) fn of(content: &Contents) -> Option<String> {
    // Each text is scrubbed before the cut, which could leave a part of a key that no longer looks like one.
    let output = scrub_credentials(&content.output_text()?);
    let input = input_of(content);
    let input = suffix(&input, MAX_JUDGED_BYTES);
    let output = prefix(&output, MAX_JUDGED_BYTES);
    Some(format!("Input:\n{}\nOutput:\n{}", quoted(input), quoted(output)))
}

fn quoted(text: &str) -> String {
    text.replace("\r\n", "\n")
        .split(['\n', '\r', '\u{2028}', '\u{2029}'])
        .map(|line| format!("> {line}\n"))
        .collect()
}

/// Whole messages where there are any, since a tool's results are what the output may be grounded in.
fn input_of(content: &Contents) -> String {
    if content.input_messages.is_empty() && content.system_instructions.is_empty() {
        return scrub_credentials(&content.input_text().unwrap_or_default());
    }
    let messages = content.input_messages.iter().map(|message| (message.role.as_str(), &message.parts));
    let mut lines = Vec::new();
    for (role, parts) in std::iter::once(("system", &content.system_instructions)).chain(messages) {
        lines.extend(parts.iter().filter_map(words).map(|words| format!("{role}: {words}")));
    }
    lines.join("\n")
}

fn words(part: &Part) -> Option<String> {
    Some(match part {
        Part::Text(text) => scrub_credentials(text),
        Part::ToolCall { name, arguments, .. } => format!("(calls {name} with {})", json_words(arguments)),
        Part::ToolResponse { response: data, .. } | Part::Other { data, .. } => json_words(data),
        Part::Blob { mime_type, .. } | Part::Uri { mime_type, .. } => {
            format!("(attaches {})", mime_type.as_deref().unwrap_or("a file"))
        }
        _ => return None,
    })
}

fn json_words(json: &Json) -> String {
    let mut json = json.clone();
    scrub_strings(&mut json);
    // Once more as a whole, for the secrets that only their keys give away.
    json.as_str().map_or_else(|| scrub_credentials(&json.to_string()), str::to_owned)
}

/// Each text by itself, since JSON's escapes hide where a credential begins.
fn scrub_strings(json: &mut Json) {
    match json {
        Json::String(text) => *text = scrub_credentials(text),
        Json::Array(items) => items.iter_mut().for_each(scrub_strings),
        Json::Object(fields) => fields.values_mut().for_each(scrub_strings),
        _ => {}
    }
}
