//! Newtype names by which a value speaks to the privacy pass, through any `Serialize` impl around it.
//! Other serializers ignore a newtype's name.

/// Content that the policy decides on.
pub(crate) const CONTENT: &str = "$spanbus::content";
/// Content that is captured, whatever the policy.
pub(crate) const SHOWN: &str = "$spanbus::shown";
/// Content that is withheld, whatever the policy.
pub(crate) const HIDDEN: &str = "$spanbus::hidden";
/// A label inside content, which redaction hooks leave alone.
pub(crate) const VERBATIM: &str = "$spanbus::verbatim";
/// Fields that have been through the pass.
pub(crate) const CLEAN: &str = "$spanbus::clean";
/// The type and length of content that was withheld earlier.
pub(crate) const WITHHELD: &str = "$spanbus::withheld";
/// With its `arbitrary_precision` feature, which any crate may turn on, `serde_json` hands over a
/// number as a map with this one key.
pub(crate) const JSON_NUMBER: &str = "$serde_json::private::Number";
