//! An error's name, from the name of its type.

use crate::ground::text::Text;

/// Modules whose names would say nothing about an error in them.
const BLAND_MODULES: [&str; 3] = ["error", "errors", "err"];

/// A type's name without its path or parameters, seen through references and smart pointers. One that
/// is just `Error` keeps the nearest telling part of its path: `io::Error`, `serde_json::Error`.
pub(crate) fn short_name(mut name: &'static str) -> Text {
    loop {
        name = name.trim_start_matches('&').trim_start_matches("mut ").trim_start_matches("dyn ");
        let (path, parameters) = name.split_once('<').unwrap_or((name, ""));
        let path = path.split([' ', '>', ',']).next().unwrap_or(path);
        let mut parts = path.rsplit("::");
        match parts.next().unwrap_or(path) {
            "Box" | "Arc" | "Rc" if path.starts_with("alloc::") => name = parameters,
            // A `dyn Error` could be any.
            "Error" if path != "core::error::Error" => {
                let module = parts.find(|part| !BLAND_MODULES.contains(part) && !part.starts_with('{'));
                return module.map_or("Error".into(), |module| format!("{module}::Error").into());
            }
            short => return short.into(),
        }
    }
}
