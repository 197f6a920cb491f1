//! The crate's one error type.

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(pub(crate) String);

/// Says what could not be done, and every cause.
pub(crate) fn failed<E: std::error::Error>(doing: impl std::fmt::Display) -> impl FnOnce(E) -> Error {
    move |error| {
        let causes = std::iter::successors(error.source(), |cause| cause.source());
        let add = |text: String, cause: String| {
            if text.contains(&cause) { text } else { format!("{text}: {cause}") }
        };
        Error(causes.map(ToString::to_string).fold(format!("cannot {doing}: {error}"), add))
    }
}
