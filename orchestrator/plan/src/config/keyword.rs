//! Keywords: declaring them, looking them up, and suggesting one for a misspelled word.

/// Only this much of a word is compared, which keeps a search quick whatever the input.
const MAX_COMPARED_CHARS: usize = 64;
/// A word must be at least this similar to a known one, on a scale from 0 to 1, to count as a misspelling of it.
const MIN_SIMILARITY: f64 = 0.6;

/// Declares an enum of keywords. The first is the default.
macro_rules! keywords {
    (
        $(#[$doc:meta])*
        $visibility:vis $name:ident {
            $(#[$first_doc:meta])* $first:ident = $first_word:literal
            $(, $(#[$variant_doc:meta])* $variant:ident = $word:literal)* $(,)?
        }
    ) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        $visibility enum $name {
            $(#[$first_doc])*
            #[doc = concat!("A config writes this as `", $first_word, "`.")]
            #[default]
            $first,
            $(
                $(#[$variant_doc])*
                #[doc = concat!("A config writes this as `", $word, "`.")]
                $variant
            ),*
        }

        impl $name {
            pub(crate) const ALL: &[Self] = &[Self::$first, $(Self::$variant),*];
            pub(crate) const WORDS: &[&str] = &[$first_word, $($word),*];

            pub(crate) fn word(self) -> &'static str {
                Self::WORDS[self as usize]
            }
        }

        $crate::config::text_value::as_text!(
            $name,
            concat!("a keyword in quotes, such as \"", $first_word, "\""),
            |text| Ok(Self::ALL[$crate::config::keyword::find_keyword(text, Self::WORDS)?]),
            |value| value.word(),
            one of Self::WORDS
        );
    };
}
pub(super) use keywords;

/// Returns the position of a keyword in `known`, whose words are in lower case.
///
/// The text may be in any letter case, and may have `_` or a space in place of `-`. An error is a message for the user,
/// which suggests a known word.
pub fn find_keyword(text: &str, known: &[&str]) -> Result<usize, String> {
    let word = text.trim().to_lowercase().replace(['_', ' '], "-");
    let position = known.iter().position(|name| *name == word);
    position.ok_or_else(|| format!("\"{text}\" is not known here; {}", suggest(&word, known)))
}

/// Names the known word that the user probably meant, or lists them all if none is close.
pub(crate) fn suggest(given: &str, known: &[&str]) -> String {
    match closest(given, known) {
        Some(name) => format!("did you mean `{name}`?"),
        None => format!("use one of {}", known.join(", ")),
    }
}

/// Returns the known word that is most like the given one, if any is close. The last one wins a tie.
pub(crate) fn closest<'a>(given: &str, known: &[&'a str]) -> Option<&'a str> {
    let given: String = given.to_lowercase().chars().take(MAX_COMPARED_CHARS).collect();
    let mut best = None;
    let mut best_similarity = MIN_SIMILARITY;
    for &name in known {
        let similarity = strsim::normalized_damerau_levenshtein(&given, name);
        if similarity >= best_similarity {
            best = Some(name);
            best_similarity = similarity;
        }
    }
    best
}
