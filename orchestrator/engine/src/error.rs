//! The crate's one error type.

/// Something went wrong with an engine or its settings. The message is written for the user.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(pub(crate) String);

/// Returns a function for `map_err`, whose message is "cannot", then `doing`, then the error and its causes.
pub(crate) fn failed<E: std::error::Error>(doing: impl std::fmt::Display) -> impl FnOnce(E) -> Error {
    move |error| {
        let mut text = format!("cannot {doing}: {error}");
        for cause in std::iter::successors(error.source(), |cause| cause.source()) {
            let cause = cause.to_string();
            // Many errors already quote their cause.
            if !text.contains(&cause) {
                text += &format!(": {cause}");
            }
        }
        Error(text)
    }
}
