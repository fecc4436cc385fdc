//! The page: one HTML document with the viewer's script and styles inside it.
//!
//! Its content security policy allows that script and those styles, by their hashes, and nothing
//! else. So even markup that got into the page could neither run nor load anything.

use std::io::Read;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use sha2::{Digest, Sha256};

const SCRIPT: &str = include_str!("../../viewer/dist/viewer.js");
const STYLES: &str = include_str!("../../viewer/dist/viewer.css");

/// The page that asks the server for its data.
pub(super) fn served() -> String {
    document("'self'", "")
}

/// The page that holds its data, which is given as JSON.
pub(super) fn saved(snapshot: &str) -> String {
    // In JSON, `<` occurs only inside strings, where its escape means the same and cannot end the element.
    document("'none'", &snapshot.replace('<', "\\u003c"))
}

/// Whether `file` begins as our pages do.
pub(super) fn is_one(file: impl Read) -> bool {
    let mut head = Vec::new();
    let is_read = file.take(1024).read_to_end(&mut head).is_ok();
    let head = String::from_utf8_lossy(&head);
    is_read && head.starts_with("<!doctype html>") && head.contains("<title>spanbus</title>\n<style>")
}

fn document(may_connect_to: &str, snapshot: &str) -> String {
    // A browser hashes text with plain line ends, whatever a checkout has made of them.
    let script = SCRIPT.replace("\r\n", "\n");
    let styles = STYLES.replace("\r\n", "\n");
    let policy = format!(
        "default-src 'none'; script-src '{}'; style-src '{}'; connect-src {may_connect_to}; \
         base-uri 'none'; form-action 'none'; require-trusted-types-for 'script'",
        hash(&script),
        hash(&styles),
    );
    format!(
        r#"<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>spanbus</title>
<style>{styles}</style>
<script type="application/json" id="snapshot">{snapshot}</script>
<script type="module">{script}</script>
</head>
<body><noscript>The viewer needs JavaScript.</noscript></body>
</html>
"#
    )
}

fn hash(text: &str) -> String {
    format!("sha256-{}", STANDARD.encode(Sha256::digest(text)))
}
