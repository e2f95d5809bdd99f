//! The reply to a command, in Kea's form.

use serde_json::{Value, json};

/// Kea's result codes.
pub mod result {
    /// It was done.
    pub const SUCCESS: u16 = 0;
    /// It failed.
    pub const ERROR: u16 = 1;
    /// There is no such command.
    pub const UNSUPPORTED: u16 = 2;
    /// Nothing was found.
    pub const EMPTY: u16 = 3;
    /// It is at odds with the server's leases or configuration.
    pub const CONFLICT: u16 = 4;
}

/// What [`Hook::command`](super::Hook::command) replies.
pub fn reply(result: u16, text: impl Into<String>, arguments: Option<Value>) -> Value {
    let mut reply = json!({"result": result, "text": text.into()});
    arguments.into_iter().for_each(|arguments| reply["arguments"] = arguments);
    reply
}

/// The reply when a command has failed.
pub fn failure(text: impl Into<String>) -> Value {
    reply(result::ERROR, text, None)
}
