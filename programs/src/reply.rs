//! Reading the body of a reply in Maelstrom's protocol.

use serde_json::Value;
use tickline_history::Status;

/// The error codes which say that the operation did not happen. After any other, it may have.
const DEFINITE_ERRORS: [u64; 9] = [1, 10, 11, 12, 14, 20, 21, 22, 30];

/// Tells from a reply whether its request took effect.
pub(crate) fn status(reply: &Value) -> Status {
    if reply["type"] != "error" {
        Status::Ok
    } else if reply["code"].as_u64().is_some_and(|code| DEFINITE_ERRORS.contains(&code)) {
        Status::Failed
    } else {
        Status::Unknown
    }
}

/// Reads a whole number. It accepts 7.0 for 7, because some languages have only floats.
pub(crate) fn whole_number(value: &Value) -> Option<u64> {
    if let Some(number) = value.as_u64() {
        return Some(number);
    }
    let float = value.as_f64()?;
    let is_whole = float >= 0.0 && float.fract() == 0.0;
    if is_whole { Some(float as u64) } else { None }
}
