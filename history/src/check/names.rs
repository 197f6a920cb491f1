//! The macro that declares `CheckName`.

/// Declares `CheckName` from one entry for each check. An entry gives the name that users see, and the unit in
/// which the check counts what it examined.
macro_rules! check_names {
    ($($(#[$doc:meta])+ $variant:ident { name: $name:literal, unit: $unit:literal },)+) => {
        /// Names a check. Each variant says what is true of a run on which that check holds.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize)]
        #[serde(into = "&str")]
        #[non_exhaustive]
        pub enum CheckName {
            $($(#[$doc])+ $variant,)+
        }

        impl CheckName {
            /// Returns every check, in the order of the variants.
            pub fn all() -> impl Iterator<Item = Self> {
                [$(Self::$variant),+].into_iter()
            }

            /// Returns the name that configs and reports use, such as `clock-condition`.
            pub fn as_str(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)+
                }
            }

            /// Returns what the check counts as examined, such as `events`.
            fn unit(self) -> &'static str {
                match self {
                    $(Self::$variant => $unit,)+
                }
            }
        }

        impl From<CheckName> for &str {
            fn from(name: CheckName) -> Self {
                name.as_str()
            }
        }

        impl std::fmt::Display for CheckName {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(self.as_str())
            }
        }
    };
}

pub(super) use check_names;
