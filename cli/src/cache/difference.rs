//! The first text in which a prompt differs from the earlier one, if both were captured.

use serde::Serialize;
use spanbus_genai::Contents;

use super::misses::Cause;
use crate::messages;

const LETTERS_BEFORE: usize = 24;
const LETTERS_SHOWN: usize = 72;

#[derive(Serialize)]
pub(super) struct Difference {
    pub(super) before: String,
    pub(super) after: String,
}

impl Difference {
    pub(super) fn of(cause: Cause, earlier: &Contents, later: &Contents) -> Option<Self> {
        let (before, after) = (text(cause, earlier)?, text(cause, later)?);
        if before == after {
            return None;
        }
        let same = before.chars().zip(after.chars()).take_while(|(one, other)| one == other).count();
        let from = same.saturating_sub(LETTERS_BEFORE);
        Some(Self { before: excerpt(&before, from), after: excerpt(&after, from) })
    }
}

/// The part of the prompt that `cause` is about.
fn text(cause: Cause, content: &Contents) -> Option<String> {
    let mut history = messages::input(content);
    if history.is_empty() {
        return None;
    }
    let leading = history.iter().take_while(|said| said.is_instruction()).count();
    let system: Vec<String> = history.drain(..leading).map(|said| said.text).collect();
    let mut lines = Vec::new();
    match cause {
        Cause::SystemChanged => lines = system,
        Cause::HistoryChanged => {
            lines.extend(history.iter().map(|said| format!("{}: {}", said.role, said.text)))
        }
        Cause::ToolsChanged => {
            for tool in &content.tool_definitions {
                let description = tool.description.as_deref().unwrap_or_default();
                lines.push(format!(
                    "{}: {description} {}",
                    tool.name,
                    tool.parameters.as_ref().unwrap_or_default()
                ));
            }
        }
        _ => return None,
    }
    Some(lines.join("\n"))
}

fn excerpt(text: &str, from: usize) -> String {
    let mut letters = text.chars().skip(from);
    let shown: String = letters.by_ref().take(LETTERS_SHOWN).collect();
    let mark = |is_cut: bool| if is_cut { "…" } else { "" };
    format!("{}{shown}{}", mark(from > 0), mark(letters.next().is_some()))
}
