//! `--messages`: each trace as a turn of its session's [`Conversation`].

use rustc_hash::FxHashMap;
use spanbus_sink::WholeSpan;

use crate::messages::{self, Conversation};
use crate::model::Trace;
use crate::terminal::{self, escape};
use crate::{numbers, time};

#[derive(Default)]
pub(super) struct Conversations {
    by_session: FxHashMap<String, Conversation>,
    calls: u64,
    calls_without_content: u64,
}

impl Conversations {
    /// The text of the turn that `trace` is. Empty if it has no call to a generative model.
    pub(super) fn go_on(&mut self, trace: &Trace, events: &spanbus_sink::Trace) -> String {
        let calls = messages::calls(trace, events.spans().iter().map(WholeSpan::event));
        if calls.is_empty() {
            return String::new();
        }

        let mut alone = Conversation::default();
        let conversation = match trace.session() {
            Some(session) => self.by_session.entry(session.into()).or_default(),
            None => &mut alone,
        };
        let mut text = heading(trace);
        for (event, content) in &calls {
            self.calls += 1;
            self.calls_without_content +=
                u64::from(content.input_messages.is_empty() && content.output_messages.is_empty());
            for said in conversation.add(content) {
                // A message's later lines are indented, so that none can pass for another speaker's.
                let lines: Vec<String> = said.text.lines().map(escape).collect();
                text += &format!("{}: {}\n", escape(&said.role), lines.join("\n    "));
            }
            if let Some(error) = event.error() {
                text += &format!("✗ {}\n", escape(&error.to_string()));
            }
        }
        text + "\n"
    }

    pub(super) fn report_what_is_missing(&self) {
        if self.calls == 0 {
            terminal::note("these traces have no model call, and so no messages");
        } else if self.calls_without_content > 0 {
            terminal::note(format!(
                "the log lacks the messages of {}; run the program with SPANBUS_CAPTURE_CONTENT=true",
                terminal::counted(self.calls_without_content, "call")
            ));
        }
    }
}

fn heading(trace: &Trace) -> String {
    let mut words = vec![time::date_and_time(trace.start()), format!("trace {}", trace.id)];
    words.extend(trace.session().map(|session| format!("session={session}")));
    words.extend(trace.user.as_ref().map(|user| format!("user={user}")));
    words.extend(trace.spent().cost.map(numbers::dollars));
    for score in trace.scores() {
        if let Some(value) = score.value.map(numbers::decimal).or_else(|| score.label.clone()) {
            words.push(format!("{}={value}", score.name));
        }
    }
    format!("── {}\n", escape(&words.join("  ")))
}
