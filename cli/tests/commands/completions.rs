//! Completions and help.

use crate::folder::Folder;

const COMMANDS: [&str; 6] = ["view", "tree", "stats", "send", "doctor", "completions"];

#[test]
fn each_shells_script_knows_the_commands_and_their_options() {
    for shell in ["bash", "elvish", "fish", "powershell", "zsh"] {
        let run = Folder::empty().run(&format!("completions {shell}"));
        for word in COMMANDS.into_iter().chain(["min-duration", "no-open"]) {
            run.exits_with(0).prints(word);
        }
    }
}

#[test]
fn each_commands_help_has_examples() {
    for command in COMMANDS {
        let run = Folder::empty().run(&format!("{command} --help"));
        let (_, examples) = run.exits_with(0).out.split_once("Examples:").unwrap();
        assert!(examples.contains(&format!("spanbus {command}")), "{examples}");
    }
}
