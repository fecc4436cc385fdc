//! Gathers the doc comments of the library crates, so that their examples join the manual's in one test binary.
//! A binary for each crate takes several times as long to build.
//!
//! Each source file with an example becomes a struct that has the file's comments as its docs, and is named after
//! the file. Line numbers in a failure are not the source's: `cargo test -p CRATE --doc` gives those.

use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::{env, fs, io};

/// These have `doctest = false`.
const CRATES: &[&str] = &[
    "bridges/log",
    #[cfg(feature = "axum")]
    "bridges/tower",
    "bridges/tracing",
    "context-tokio",
    "core",
    "evals",
    "genai",
    "macros",
    "sdk",
    "sinks/console",
    "sinks/json",
    "sinks/otel",
    "sinks/sentry",
    "sinks/otel/emitters/splunk",
    "sinks/support",
    "sinks/otel/emitters/traceloop",
];

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let root = Path::new("../..");
    let mut gathered = String::new();
    for folder in CRATES {
        let source = root.join(folder).join("src");
        println!("cargo::rerun-if-changed={}", source.display());
        for file in rust_files(&source)? {
            let comments = doc_comments(&fs::read_to_string(&file)?);
            if comments.contains("```") {
                let path = file.strip_prefix(root)?.to_string_lossy();
                let name = path.replace(|letter: char| !letter.is_ascii_alphanumeric(), "_");
                writeln!(gathered, "#[doc = {comments:?}]\nstruct {name};")?;
            }
        }
    }
    fs::write(Path::new(&env::var("OUT_DIR")?).join("doc_comments.rs"), gathered)?;
    Ok(())
}

fn rust_files(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        if path.is_dir() {
            files.extend(rust_files(&path)?);
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            files.push(path);
        }
    }
    Ok(files)
}

/// The text of the doc comments, with an empty line for each line of code.
fn doc_comments(code: &str) -> String {
    let mut text = String::new();
    for line in code.lines().map(str::trim_start) {
        if let Some(comment) = line.strip_prefix("//!").or_else(|| line.strip_prefix("///")) {
            text.push_str(comment.strip_prefix(' ').unwrap_or(comment));
        }
        text.push('\n');
    }
    text
}
