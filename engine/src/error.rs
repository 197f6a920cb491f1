//! The crate's one error type.

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(pub(crate) String);

/// Says what could not be done, and every cause.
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
