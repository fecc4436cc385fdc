//! What a model call records of its prompt with capture off.

use serde_json::json;
use spanbus_genai::providers::{Api, ModelCall};
use spanbus_genai::*;

use crate::{closing, test};

fn fingerprints(work: impl FnOnce()) -> [String; 3] {
    let payload = closing(work);
    assert_eq!(payload["gen_ai.fingerprint.key_id"].as_str().map(str::len), Some(8));
    ["tools", "system", "history"]
        .map(|part| payload[format!("gen_ai.fingerprint.{part}")].as_str().unwrap_or_default().into())
}

fn typed(tools: &[&str], system: &str, history: &[&str]) -> [String; 3] {
    let call =
        LlmInvocation::new("m").tools(tools.iter().map(ToolDefinition::function)).system_instructions(system);
    fingerprints(|| call.messages(history.iter().copied().map(Message::user)).operation().run(|| ()))
}

#[test]
fn a_change_shows_in_its_own_part_alone() {
    let first = typed(&["a", "b"], "Be brief.", &["Hi", "there"]);
    let same = |other: [String; 3]| [0, 1, 2].map(|part| first[part] == other[part]);
    assert_eq!(same(typed(&["b", "a"], "Be brief.", &["Hi", "there"])), [false, true, true]);
    assert_eq!(same(typed(&["a", "b"], "Be brisk.", &["Hi", "there"])), [true, false, true]);
    let [_, system, longer] = typed(&["a", "b"], "Be brief.", &["Hi", "there", "again"]);
    assert!(
        longer.starts_with(&format!("{} ", first[2])) && longer.ends_with(".5") && system.ends_with(".9")
    );
}

#[test]
fn each_way_to_give_a_prompt_gives_the_same() {
    let expected = typed(&[], "Be brief.", &["Hi"]);
    let messages = [Message::system("Be brief."), Message::user("Hi")];
    let request = json!({ "messages": [{ "role": "system", "content": "Be brief." }, { "role": "user", "content": "Hi" }] });
    assert_eq!(fingerprints(|| ModelCall::start(Api::OpenAiChat, &request).finish()), expected);
    assert_eq!(fingerprints(|| LlmInvocation::new("m").operation().run(|| set_input(&messages))), expected);
    let with_system = || LlmInvocation::new("m").system_instructions("Be brief.");
    assert_eq!(fingerprints(|| with_system().operation().run(|| set_input("Hi"))), expected);
    let filled_in_later =
        || Handler::new().start(with_system()).content.input_messages.push(Message::user("Hi"));
    assert_eq!(fingerprints(filled_in_later), expected);
}

#[test]
fn any_list_has_one_for_each_item_up_to_a_bound() {
    let history = |items: usize| {
        let list: Vec<_> = (0..items).map(|n| json!({ "n": [n, n] })).collect();
        let [.., history] =
            fingerprints(|| LlmInvocation::new("m").operation().run(|| set_input(&spanbus::Serde(&list))));
        history
    };
    assert!(history(3).starts_with(&history(2)) && history(3).split(' ').count() == 3);
    assert_eq!(history(1000).split(' ').count(), 256);
    assert_ne!(history(1000), history(1001));
}
