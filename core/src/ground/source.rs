//! Where in the code an event was made, and in which library.
//!
//! The caller pays for two pointers: the [`Location`] of its call, and the [`Module`] that `payload!` notes. The
//! rest is worked out when someone asks. A library is found by the folder of its `library!`, so that one line
//! covers all its calls.

use std::fmt;
use std::panic::Location;
use std::path::Path;
use std::sync::Arc;

use super::limits::MAX_NAME;
use super::text::Text;

/// The module in which a macro was written.
#[derive(Debug)]
#[allow(missing_docs, reason = "macros fill it in")]
pub struct Module {
    pub path: &'static str,
    pub file: &'static str,
}

/// What [`library!`](crate::library) has stated.
#[derive(Debug)]
#[allow(missing_docs, reason = "macros fill it in")]
pub struct StatedLibrary {
    pub name: &'static str,
    pub version: &'static str,
    pub root: Module,
}

inventory::collect!(StatedLibrary);

/// A library that has [stated](crate::library) its name and version.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Library {
    /// Its name.
    pub name: Text,
    /// Its version.
    pub version: Text,
}

/// The place in the code that made an event.
#[derive(Clone, Default)]
pub struct Source(Origin);

#[derive(Clone)]
enum Origin {
    Call(&'static Location<'static>, Option<&'static Module>),
    /// Told by a bridge, or read from a log. `None` if the place is not known.
    Given(Option<Arc<Parts>>),
}

impl Default for Origin {
    fn default() -> Self {
        Self::Given(None)
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Parts {
    pub(crate) module: Option<Text>,
    pub(crate) file: Text,
    pub(crate) line: u32,
    pub(crate) library: Option<Library>,
}

impl Source {
    pub(crate) const UNKNOWN: Self = Self(Origin::Given(None));

    #[inline]
    pub(crate) fn of_call(
        location: Option<&'static Location<'static>>,
        module: Option<&'static Module>,
    ) -> Self {
        location.map_or(Self::UNKNOWN, |location| Self(Origin::Call(location, module)))
    }

    pub(crate) fn of_parts(parts: Parts) -> Self {
        Self(Origin::Given(Some(Arc::new(parts))))
    }

    #[inline]
    pub(crate) fn known(&self) -> Option<&Self> {
        (!matches!(self.0, Origin::Given(None))).then_some(self)
    }

    /// The module, as `jobs::queue`. It is known if the call has a `payload!` or is an attribute's, or if its
    /// crate has a [`library!`](crate::library).
    pub fn module(&self) -> Option<Text> {
        match &self.0 {
            // A payload may have been made elsewhere.
            Origin::Call(location, Some(module)) if module.file == location.file() => {
                Some(module.path.into())
            }
            Origin::Call(location, _) => library_of(location.file())?.module_of(location.file()),
            Origin::Given(parts) => parts.as_ref()?.module.clone(),
        }
    }

    /// The file, as `src/queue.rs`. For a dependency it begins with the crate's folder, and names none above that.
    pub fn file(&self) -> &str {
        match &self.0 {
            Origin::Call(location, _) => without_build_folders(location.file()),
            Origin::Given(parts) => parts.as_ref().map_or("", |parts| &parts.file),
        }
    }

    /// The line, counted from 1.
    pub fn line(&self) -> u32 {
        match &self.0 {
            Origin::Call(location, _) => location.line(),
            Origin::Given(parts) => parts.as_ref().map_or(0, |parts| parts.line),
        }
    }

    /// The library, if its crate has a [`library!`](crate::library).
    pub fn library(&self) -> Option<Library> {
        match &self.0 {
            Origin::Call(location, _) => library_of(location.file()).map(StatedLibrary::library),
            Origin::Given(parts) => parts.as_ref()?.library.clone(),
        }
    }

    fn parts(&self) -> Parts {
        Parts {
            module: self.module(),
            file: Text::new(self.file()),
            line: self.line(),
            library: self.library(),
        }
    }
}

/// The place that another tracer or logger names, if it names a file and a line.
pub fn source_at(module: Option<&str>, file: Option<&str>, line: Option<u32>) -> Source {
    let Some((file, line)) = file.zip(line) else { return Source::UNKNOWN };
    Source::of_parts(Parts {
        module: module.map(|module| Text::bounded(module, MAX_NAME)),
        file: Text::bounded(without_build_folders(file), MAX_NAME),
        line,
        library: library_of(file).map(StatedLibrary::library),
    })
}

/// Two addresses that tell a source from every other that is alive, for a cache of what was worked out about it.
#[inline]
pub fn identity(source: &Source) -> [usize; 2] {
    match &source.0 {
        Origin::Call(location, module) => [
            std::ptr::from_ref(*location).addr(),
            module.map_or(0, |module| std::ptr::from_ref(module).addr()),
        ],
        Origin::Given(parts) => [0, parts.as_ref().map_or(0, |parts| Arc::as_ptr(parts).addr())],
    }
}

/// The end of an absolute path, from the crate's folder on. The rest tells of the build machine and its user.
pub(crate) fn without_build_folders(file: &str) -> &str {
    const SEPARATORS: [char; 2] = ['/', '\\'];
    let has_drive = file.as_bytes().get(1) == Some(&b':');
    if !file.starts_with(SEPARATORS) && !has_drive {
        return file;
    }
    let sources = ["/src/", "\\src\\"].iter().filter_map(|folder| file.rfind(folder)).max();
    let after_folder = sources.or_else(|| file.rfind(SEPARATORS)).unwrap_or(0);
    file[..after_folder].rfind(SEPARATORS).map_or(file, |before| &file[before + 1..])
}

fn library_of(file: &str) -> Option<&'static StatedLibrary> {
    let around = inventory::iter::<StatedLibrary>().filter(|library| library.path_of(file).is_some());
    around.max_by_key(|library| library.folder().as_os_str().len())
}

impl StatedLibrary {
    fn library(&self) -> Library {
        Library { name: self.name.into(), version: self.version.into() }
    }

    fn folder(&self) -> &Path {
        Path::new(self.root.file).parent().unwrap_or(Path::new(self.root.file))
    }

    /// Where `file` is in its folder. A binary's files there are of another crate.
    fn path_of<'a>(&self, file: &'a str) -> Option<&'a Path> {
        let inside = Path::new(file).strip_prefix(self.folder()).ok()?;
        let belongs_to_a_binary = inside.starts_with("bin") || inside == Path::new("main.rs");
        (file == self.root.file || !belongs_to_a_binary).then_some(inside)
    }

    /// The module that Cargo's layout gives one of its files.
    fn module_of(&self, file: &str) -> Option<Text> {
        if file == self.root.file {
            return Some(self.root.path.into());
        }
        let inside = self.path_of(file)?.with_extension("");
        let mut module = String::from(self.root.path);
        for part in inside.iter().filter(|part| *part != "mod") {
            module = module + "::" + part.to_str()?;
        }
        Some(module.into())
    }
}

impl PartialEq for Source {
    fn eq(&self, other: &Self) -> bool {
        identity(self) == identity(other) || self.parts() == other.parts()
    }
}

impl fmt::Debug for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.parts().fmt(f)
    }
}

/// `file:line`.
impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.file(), self.line())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_names_no_folder_of_the_build_machine() {
        for (path, shown) in [
            ("src/queue.rs", "src/queue.rs"),
            ("examples/jobs/src/lib.rs", "examples/jobs/src/lib.rs"),
            (
                "/home/ada/.cargo/registry/src/index-1/jobs-1.2.0/src/queue/mod.rs",
                "jobs-1.2.0/src/queue/mod.rs",
            ),
            (r"C:\Users\ada\jobs\src\lib.rs", r"jobs\src\lib.rs"),
            ("/home/ada/shop/target/debug/build/api-1/out/generated.rs", "out/generated.rs"),
        ] {
            assert_eq!(without_build_folders(path), shown);
        }
    }

    #[test]
    fn a_librarys_files_have_the_modules_of_cargos_layout() {
        let library =
            StatedLibrary { name: "", version: "", root: Module { path: "jobs", file: "a/src/lib.rs" } };
        let files = ["lib.rs", "queue.rs", "queue/mod.rs", "queue/retry.rs", "main.rs", "bin/tool.rs"];
        let modules = files.map(|file| library.module_of(&format!("a/src/{file}")).unwrap_or_default());
        assert_eq!(modules.join(" "), "jobs jobs::queue jobs::queue jobs::queue::retry  ");
    }
}
