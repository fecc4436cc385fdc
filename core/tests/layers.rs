//! The core's modules have one order, and each imports only those before it.
#![cfg(not(target_family = "wasm"))]

use std::path::{Path, PathBuf};

const LAYERS: [&str; 7] = ["ground", "value", "privacy", "payload", "event", "bus", "span"];
const TOP: [&str; 8] = [
    "config.rs",
    "diagnose.rs",
    "internal",
    "lib.rs",
    "macros.rs",
    "open_operations.rs",
    "private.rs",
    "testing.rs",
];

fn source() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("src")
}

fn files(folder: &Path) -> Vec<PathBuf> {
    let paths = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { files(&path) } else { vec![path] }).collect()
}

/// What follows each `crate::` outside comments. A re-export from the root would hide its layer, so
/// it shows here as a name that is no layer's.
fn imports(code: &str) -> Vec<String> {
    let lines = code.lines().filter(|line| !line.trim_start().starts_with("//"));
    let paths = lines.flat_map(|line| line.split("crate::").skip(1));
    paths.map(|path| path.chars().take_while(|letter| letter.is_alphanumeric()).collect()).collect()
}

#[test]
fn each_layer_imports_only_the_layers_before_it() {
    let mut seen = 0;
    for (index, layer) in LAYERS.iter().enumerate() {
        for file in files(&source().join(layer)) {
            let code = std::fs::read_to_string(&file).unwrap();
            for import in imports(&code) {
                assert!(LAYERS[..=index].contains(&import.as_str()), "{file:?} imports `crate::{import}`");
                seen += 1;
            }
            let is_layer_root = file == source().join(layer).join("mod.rs");
            let leaves_by_super =
                code.contains("super::super") || (is_layer_root && code.contains("super::"));
            assert!(!leaves_by_super, "{file:?} may leave its layer through `super`");
        }
    }
    assert!(seen > 0);
}

#[test]
fn every_module_is_in_a_layer() {
    for entry in std::fs::read_dir(source()).unwrap() {
        let name = entry.unwrap().file_name().into_string().unwrap();
        assert!(LAYERS.contains(&name.as_str()) || TOP.contains(&name.as_str()), "{name} is in no layer");
    }
}
