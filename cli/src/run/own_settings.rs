//! The addresses that the child may have in files of its own. Most programs let the environment win over those, so a
//! route must either go to that address or leave the variable alone.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::{env, fs};

use spanbus_sdk::internal::yaml;

const FILES: [&str; 7] =
    [".env", ".env.local", ".env.development", ".env.production", "config.yaml", "config.yml", "config.toml"];
const AICHAT: &str = "aichat";

#[derive(Default)]
pub(super) struct OwnSettings {
    /// Variables whose value the child is known to have from a file, each with that value.
    pub(super) addresses: Vec<(String, String)>,
    /// The variables that it may have from one, in capitals.
    pub(super) named: BTreeSet<String>,
}

impl OwnSettings {
    pub(super) fn read(command: &[OsString]) -> Self {
        let program = Path::new(&command[0]).file_stem().unwrap_or_default().to_string_lossy();
        // Loaders search upwards from the working folder, or from the script that the command names.
        let mut folders = BTreeSet::from_iter(config_folders(&program));
        for start in command.iter().map(Path::new).chain([Path::new(".")]).flat_map(Path::canonicalize) {
            for folder in start.ancestors() {
                folders.extend([folder.to_owned(), folder.join(format!(".{program}"))]);
            }
        }
        let mut settings = Self::default();
        for folder in folders {
            for name in FILES {
                settings.add_names(&text_of(&folder.join(name)));
            }
        }

        let addresses = aichat_addresses(&aichat_config().map(|file| text_of(&file)).unwrap_or_default());
        if program == AICHAT {
            settings.addresses = addresses;
        } else {
            // It may be a script that starts aichat.
            settings.named.extend(addresses.into_iter().map(|(variable, _)| variable));
        }
        settings
    }

    /// Takes the name from each `NAME=value` and `name: value`.
    pub(super) fn add_names(&mut self, text: &str) {
        for line in text.trim_start_matches('\u{feff}').lines() {
            if let Some((name, _)) = line.trim_start().trim_start_matches("export ").split_once(['=', ':']) {
                self.named.insert(name.trim().to_ascii_uppercase());
            }
        }
    }
}

/// Empty unless it is a file, since reading a pipe would take what is meant for the child.
fn text_of(path: &Path) -> String {
    let bytes = if path.is_file() { fs::read(path).unwrap_or_default() } else { Vec::new() };
    String::from_utf8_lossy(&bytes).into()
}

/// Where a program of this name would keep its user's settings, the likeliest first.
fn config_folders(program: &str) -> Vec<PathBuf> {
    let variable = |name: &str| env::var_os(name).map(PathBuf::from);
    let in_home = |folder: &str| Some(env::home_dir()?.join(folder));
    let folders = [
        variable(&format!("{}_CONFIG_DIR", program.to_ascii_uppercase())),
        variable("XDG_CONFIG_HOME").map(|folder| folder.join(program)),
        variable("APPDATA").map(|folder| folder.join(program)),
        in_home(&format!("Library/Application Support/{program}")),
        in_home(&format!(".config/{program}")),
        in_home(&format!(".{program}")),
    ];
    folders.into_iter().flatten().collect()
}

fn aichat_config() -> Option<PathBuf> {
    if let Some(file) = env::var_os("AICHAT_CONFIG_FILE") {
        return Some(file.into());
    }
    // It looks no further than a folder that it was given.
    let is_given = env::var_os("AICHAT_CONFIG_DIR").or(env::var_os("XDG_CONFIG_HOME")).is_some();
    let mut files = config_folders(AICHAT).into_iter().map(|folder| folder.join("config.yaml"));
    files.find(|file| is_given || file.is_file())
}

/// aichat has a variable for each of its clients, by the client's name. After 0.30, that outranks its config.
fn aichat_addresses(config: &str) -> Vec<(String, String)> {
    let Ok(config) = yaml::parse(config) else { return Vec::new() };
    let mut addresses = Vec::new();
    for client in config.get("clients").map(yaml::Node::items).unwrap_or_default() {
        let text = |key| client.get(key)?.text();
        // The name becomes a part of the route's path.
        let is_plain =
            |name: &&str| name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-.".contains(&byte));
        if let (Some(name), Some(address)) =
            (text("name").or(text("type")).filter(is_plain), text("api_base"))
        {
            addresses.push((format!("{}_API_BASE", name.to_ascii_uppercase()), address.to_owned()));
        }
    }
    addresses
}
