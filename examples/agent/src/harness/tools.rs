//! Tools that read a real folder, and never write to it.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use serde_json::{Value, json};
use spanbus_genai::{Part, set_input, set_output, tool};

use super::vocabulary;

const MAX_FILES: usize = 500;
const MAX_FOLDERS: usize = 2000;
const MAX_FILE_BYTES: u64 = 64 << 10;

#[derive(Clone)]
pub enum Call {
    List,
    Search(String),
    Read(String),
}

impl Call {
    /// The call as a part of the model's message. No tool is called twice, so its name serves as an id.
    pub fn part(&self) -> Part {
        Part::tool_call(self.name(), self.name(), self.arguments())
    }

    fn arguments(&self) -> Value {
        match self {
            Self::List => json!({}),
            Self::Search(word) => json!({ "word": word }),
            Self::Read(path) => json!({ "path": path }),
        }
    }

    pub fn name(&self) -> &'static str {
        match self {
            Self::List => "list_files",
            Self::Search(_) => "search",
            Self::Read(_) => "read_file",
        }
    }
}

pub struct Workspace(PathBuf);

impl Workspace {
    pub fn open(folder: &Path) -> Result<Self, String> {
        fs::read_dir(folder)
            .map(|_| Self(folder.to_owned()))
            .map_err(|error| format!("cannot read the folder {folder:?}: {error}"))
    }

    #[tool(name = call.name(), span_name = vocabulary::TOOL_CALL)]
    pub fn call(&self, call: &Call) -> io::Result<String> {
        set_input(&call.arguments());
        let result = match call {
            Call::List => self.files().join("\n"),
            Call::Search(word) => {
                let mentions = |path: &String| self.read(path).is_ok_and(|text| text.contains(word));
                self.files().into_iter().filter(mentions).collect::<Vec<_>>().join("\n")
            }
            Call::Read(path) => self.read(path)?,
        };
        set_output(&result);
        Ok(result)
    }

    /// The first files, nearest the top first. Hidden files, build output and links are left out.
    fn files(&self) -> Vec<String> {
        let (mut files, mut folders) = (Vec::new(), vec![PathBuf::new()]);
        for index in 0..MAX_FOLDERS {
            let Some(folder) = folders.get(index).filter(|_| files.len() < MAX_FILES).cloned() else { break };
            let mut entries: Vec<_> =
                fs::read_dir(self.0.join(&folder)).into_iter().flatten().flatten().collect();
            entries.sort_by_key(fs::DirEntry::file_name);
            for entry in entries {
                let name = entry.file_name().into_string().unwrap_or_default();
                match entry.file_type() {
                    _ if name.starts_with('.')
                        || name.contains('\n')
                        || ["", "target", "node_modules"].contains(&&*name) => {}
                    Ok(kind) if kind.is_dir() => folders.push(folder.join(name)),
                    Ok(kind) if kind.is_file() => files.push(folder.join(name).display().to_string()),
                    _ => {}
                }
            }
        }
        files.truncate(MAX_FILES);
        files
    }

    fn read(&self, path: &str) -> io::Result<String> {
        let mut bytes = Vec::new();
        File::open(self.0.join(path))?.take(MAX_FILE_BYTES).read_to_end(&mut bytes)?;
        Ok(String::from_utf8_lossy(&bytes).into_owned())
    }
}
