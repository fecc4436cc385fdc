//! `payload!`, `context!` and `library!`.

/// Makes a [`Payload`](crate::Payload) from `"key" => value` pairs.
///
/// While no one listens, nothing in it is evaluated. Values are borrowed, and may be anything
/// [`ToValue`](crate::ToValue). Literal keys are classified for privacy at compile time.
///
/// ```
/// # let (path, retries) = ("notes.md", Some(2));
/// spanbus::emit("file.saved", spanbus::payload! { "path" => path, "retries" => retries });
/// ```
#[macro_export]
macro_rules! payload {
    () => {
        $crate::__private::written_in($crate::Payload::new(), $crate::__module!())
    };
    ($($key:expr => $value:expr),+ $(,)?) => {
        if $crate::has_subscribers() {
            $crate::__private::written_in($crate::__fields!($($key => $value),+), $crate::__module!())
        } else {
            $crate::Payload::new()
        }
    };
}

/// Makes a [`UserContext`](crate::UserContext) from `"key" => value` pairs.
///
/// Unlike [`payload!`] it is always evaluated, since a context can outlast the wait for a
/// subscriber and can be read by the program.
#[macro_export]
macro_rules! context {
    () => {
        $crate::UserContext::new()
    };
    ($($key:expr => $value:expr),+ $(,)?) => {
        $crate::__private::user_context($crate::__fields!($($key => $value),+))
    };
}

/// States a crate's name and version, for every event that its code makes. Write it once, in `lib.rs`. With no
/// arguments it takes both from Cargo.
///
/// Its events then also have their module. Without this, only those made with `payload!` or an attribute do.
///
/// ```
/// spanbus::library!("jobs", "1.2.0");
/// ```
#[macro_export]
macro_rules! library {
    () => {
        $crate::library!(::core::env!("CARGO_PKG_NAME"), ::core::env!("CARGO_PKG_VERSION"));
    };
    ($name:expr, $version:expr $(,)?) => {
        $crate::__private::submit! {
            $crate::__private::StatedLibrary {
                name: $name,
                version: $version,
                root: $crate::__private::Module { path: ::core::module_path!(), file: ::core::file!() },
            }
        }
    };
}

#[doc(hidden)]
#[macro_export]
macro_rules! __module {
    () => {
        &$crate::__private::Module { path: ::core::module_path!(), file: ::core::file!() }
    };
}

#[doc(hidden)]
#[macro_export]
macro_rules! __fields {
    ($($key:literal => $value:expr),+) => {{
        const { assert!($crate::__private::distinct(&[$($key),+]), "a key is given twice") };
        let mut fields = $crate::__private::Literal::begin(<[&str]>::len(&[$($key),+]));
        $(fields.push(const { $crate::Key::from_static($key) }, &$crate::__value!($value));)+
        fields.end()
    }};
    ($($key:expr => $value:expr),+) => {{
        let mut fields = $crate::Payload::new();
        $(fields.insert($key, &$value);)+
        fields
    }};
}

#[doc(hidden)]
#[macro_export]
macro_rules! __value {
    ($value:literal) => {
        $crate::__private::Constant(&$value)
    };
    ($value:expr) => {
        $value
    };
}
