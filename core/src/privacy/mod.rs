//! The one pass that masks credentials, withholds content and applies limits.

pub(crate) mod key;
pub(crate) mod limits;
pub(crate) mod pass;
pub(crate) mod policy;
pub(crate) mod scrub;
mod serializer;

/// Newtype names by which a value speaks to the pass through any `Serialize` impl around it.
pub(crate) mod marker {
    pub(crate) const CONTENT: &str = "$spanbus::content";
    pub(crate) const SHOWN: &str = "$spanbus::shown";
    pub(crate) const HIDDEN: &str = "$spanbus::hidden";
    pub(crate) const VERBATIM: &str = "$spanbus::verbatim";
    pub(crate) const CLEAN: &str = "$spanbus::clean";
    pub(crate) const WITHHELD: &str = "$spanbus::withheld";
    pub(crate) const JSON_NUMBER: &str = "$serde_json::private::Number";
}

/// Stands in for a credential.
pub(crate) const MASK: &str = "[masked]";
