//! Turns the output of `ping` into the conditions of one direction of a link.
//!
//! `line` says what one line means, and `pings` puts the lines together. `delay` and `loss` each fit their part of
//! the link model, `profile` joins the parts, and `comments` tells the user how far to trust them.

mod comments;
mod delay;
mod line;
mod loss;
mod pings;
mod profile;
mod sample;

pub use pings::Pings;
pub use profile::Profile;
