//! The agent, written as a library would be: it says what happens, and knows of no sink.

mod model;
mod session;
mod tools;
mod vocabulary;

use futures::StreamExt;
use spanbus::{emit, payload, record, traced};
use spanbus_genai::{
    Message, Part, Tokens, agent, emit_chunk, llm, set_input, set_output, set_retry_count, set_tokens,
};

use self::model::{Chunk, ModelError};
use self::session::{Entry, Sessions};
use self::tools::Call;
pub use self::tools::Workspace;

/// A history of more entries than this is compacted.
const HISTORY_LIMIT: usize = 6;

pub struct Agent {
    workspace: Workspace,
    sessions: Sessions,
}

impl Agent {
    pub fn new(workspace: Workspace) -> Self {
        Self { workspace, sessions: Sessions::with_past() }
    }

    /// Answers one prompt, taking turns with the model until it asks for no more tools.
    #[agent(
        name = "coder",
        span_name = vocabulary::PROMPT,
        session_id = format!("{session}-1"),
        fields("promptLength" => text.len(), "imageCount" => image_count(text))
    )]
    pub async fn prompt(&self, session: &str, text: &str) -> Result<String, ModelError> {
        set_input(text);
        let mut history = self.sessions.read(session);
        if text.starts_with("/back") {
            step_back(&mut history);
        }
        if let Some(subject) = text.strip_prefix("/explain ") {
            history.extend([
                Entry::System(load_skill("explain")),
                Entry::User(fill_template("explain", subject)),
            ]);
        } else {
            history.push(Entry::User(text.to_owned()));
        }
        let mut turn = 1;
        let answer = loop {
            match self.turn(turn, &mut history).await? {
                Some(answer) => break answer,
                None => turn += 1,
            }
        };
        if history.len() > HISTORY_LIMIT {
            compact(&mut history);
        }
        self.sessions.append(session, history, Entry::Assistant(answer.clone()));
        record(payload! { "turns" => turn });
        set_output(&answer);
        Ok(answer)
    }

    /// One model call and the tools it asks for. Gives the answer if it asks for none.
    #[traced(name = vocabulary::TURN, fields(index))]
    async fn turn(&self, index: u32, history: &mut Vec<Entry>) -> Result<Option<String>, ModelError> {
        let (text, calls) = ask(history).await?;
        if calls.is_empty() {
            return Ok(Some(text));
        }
        if calls.len() > 1 {
            emit(vocabulary::QUEUE_UPDATE, payload! { "toolsQueued" => calls.len() });
        }
        for call in calls {
            // A failed tool is news for the model, not the end of the turn.
            let result = self.workspace.call(&call).map_err(|error| error.to_string());
            history.push(Entry::Tool(call, result));
        }
        Ok(None)
    }
}

/// How many of a prompt's words name an image to attach.
fn image_count(prompt: &str) -> usize {
    prompt.split_whitespace().filter(|word| word.ends_with(".png") || word.ends_with(".jpg")).count()
}

#[llm(
    model = model::NAME,
    provider = "example",
    span_name = vocabulary::PROVIDER_REQUEST,
    fields("api" => model::API, "reasoning" => model::REASONING)
)]
async fn ask(history: &[Entry]) -> Result<(String, Vec<Call>), ModelError> {
    set_input(&history.iter().map(Entry::message).collect::<Vec<_>>());
    let mut chunks = match model::stream(history, 1).await {
        Ok(chunks) => chunks,
        Err(error) => {
            emit(vocabulary::PROVIDER_RETRY, payload! { "reason" => error.to_string() });
            set_retry_count(1);
            model::stream(history, 2).await?
        }
    };
    let (mut text, mut calls) = (String::new(), Vec::new());
    while let Some(chunk) = chunks.next().await {
        if text.is_empty() && calls.is_empty() {
            emit(vocabulary::FIRST_TOKEN, payload! {});
        }
        match chunk {
            Chunk::Text(word) => {
                emit_chunk(&word);
                text.push_str(&word);
            }
            Chunk::Call(call) => {
                emit_chunk(&call.part());
                calls.push(call);
            }
            Chunk::Usage { input, output } => {
                emit(vocabulary::USAGE, payload! { "input" => input, "output" => output });
                set_tokens(Tokens::new().input(input).output(output));
            }
        }
    }
    let mut parts: Vec<Part> = calls.iter().map(Call::part).collect();
    if !text.is_empty() {
        parts.insert(0, Part::Text(text.clone()));
    }
    let finish_reason = if calls.is_empty() { "stop" } else { "tool_call" };
    set_output(&Message::new("assistant", parts).finish_reason(finish_reason));
    Ok((text, calls))
}

#[traced(name = vocabulary::SKILL, fields(skill))]
fn load_skill(skill: &str) -> String {
    format!("To {skill} a folder, list it, then read its first file.")
}

#[traced(name = vocabulary::PROMPT_TEMPLATE, fields(template))]
fn fill_template(template: &str, subject: &str) -> String {
    format!("Please {template} {subject} to a newcomer.")
}

/// Goes back to before the user's last prompt.
#[traced(name = vocabulary::BRANCH_NAVIGATION)]
fn step_back(history: &mut Vec<Entry>) {
    let fork = history.iter().rposition(|entry| matches!(entry, Entry::User(_))).unwrap_or(0);
    record(payload! { "from" => history.len(), "to" => fork });
    history.truncate(fork);
}

/// Forgets the tools' results, which are most of a history's bulk.
#[traced(name = vocabulary::COMPACTION, fields("before" => history.len()))]
fn compact(history: &mut Vec<Entry>) {
    history.retain(|entry| !matches!(entry, Entry::Tool(..)));
    record(payload! { "after" => history.len() });
}
