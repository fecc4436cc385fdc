//! Finding the user's id in a user context, so that every backend names the same user.

use spanbus::{Fields, Value};

const KEYS: [&str; 4] = ["user.id", "userId", "user_id", "enduser.id"];

/// The user that a user context names under `user.id`, `userId`, `user_id` or `enduser.id`, in any
/// letter case, for backends that have a place for one.
pub fn user_id(context: &Fields) -> Option<String> {
    let (_, id) = context.iter().find(|(key, _)| KEYS.iter().any(|known| known.eq_ignore_ascii_case(key)))?;
    match id {
        Value::Text(id) => Some(id.to_string()),
        Value::Int(_) | Value::UInt(_) => Some(id.to_string()),
        _ => None,
    }
}
