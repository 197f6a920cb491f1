//! The checks of a user's program, from what its clients asked and were told.

mod broadcast;
mod echo;
mod exchange;
mod exit_status;
mod lin_kv;
mod recovery;
mod unique_ids;

pub use broadcast::broadcast;
#[doc(hidden)]
pub use broadcast::broadcast_until;
pub use echo::echo;
pub use exit_status::exit_status;
pub use lin_kv::lin_kv;
pub use recovery::recovery;
pub use unique_ids::unique_ids;
