//! A scripted stand-in for a model. It streams and takes time, but understands nothing, and its
//! "tokens" are words.

use std::fmt;
use std::time::Duration;

use futures::stream::{self, BoxStream, StreamExt};
use tokio::time::sleep;

use super::session::Entry;
use super::tools::Call;

pub const NAME: &str = "scripted";
/// The protocol that a request would go by, and how hard it would ask the model to think.
pub const API: &str = "in-process";
pub const REASONING: &str = "off";

pub enum Chunk {
    Text(String),
    Call(Call),
    Usage { input: u64, output: u64 },
}

#[derive(Debug)]
pub struct ModelError;

impl fmt::Display for ModelError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("overloaded")
    }
}

impl std::error::Error for ModelError {}

/// Streams the next reply. The first attempt at a search is refused, to show a retry.
pub async fn stream(history: &[Entry], attempt: u32) -> Result<BoxStream<'static, Chunk>, ModelError> {
    sleep(Duration::from_millis(25)).await;
    let mut chunks = script(history);
    if attempt == 1 && matches!(chunks.first(), Some(Chunk::Call(Call::Search(_)))) {
        return Err(ModelError);
    }
    let input = history.iter().map(|entry| entry.text().split_whitespace().count() as u64).sum();
    chunks.push(Chunk::Usage { input, output: chunks.len() as u64 });
    let slowly = |chunk| async {
        sleep(Duration::from_millis(2)).await;
        chunk
    };
    Ok(stream::iter(chunks).then(slowly).boxed())
}

fn script(history: &[Entry]) -> Vec<Chunk> {
    let say = |text: String| text.split_inclusive(' ').map(|word| Chunk::Text(word.to_owned())).collect();
    match history {
        [.., Entry::User(prompt)] => match prompt.split('"').nth(1) {
            Some(word) => vec![
                Chunk::Call(Call::Search(word.to_owned())),
                Chunk::Call(Call::Read("no-such-notes.md".into())),
            ],
            None => vec![Chunk::Call(Call::List)],
        },
        [.., Entry::Tool(Call::List, Ok(files))] => match files.lines().next() {
            Some(first) => vec![Chunk::Call(Call::Read(first.to_owned()))],
            None => say("The folder is empty.".into()),
        },
        [.., Entry::Tool(Call::List, Ok(files)), Entry::Tool(Call::Read(path), Ok(text))] => {
            say(format!("I saw {} files; {path} has {} lines.", files.lines().count(), text.lines().count()))
        }
        [.., Entry::Tool(Call::Search(word), Ok(found)), _] => {
            say(format!("{} files mention {word}.", found.lines().count()))
        }
        _ => say("I could not read the folder.".into()),
    }
}
