//! What every way of applying the link model has in common.

use tickline_netem::{Audit, Phase};

use crate::error::Error;
use crate::timeline::Timeline;

/// What an emulator did, once it has stopped.
#[derive(Default)]
pub struct Statistics {
    /// What became of the packets. Link 0 is the way out, and link 1 is the way back.
    pub audit: Audit,
    /// The number of TCP connections that were relayed, if the emulator relays them.
    pub connections: Option<u64>,
    /// The TCP segments that the sending kernel sent again, on the way out and on the way back, if it is ours.
    pub retransmissions: Option<[u64; 2]>,
}

/// The link model in front of something, while it runs. Dropping it stops it.
pub trait Emulator {
    /// Refuses a timeline that asks for something which this emulator cannot do.
    fn check(&self, _timeline: &Timeline) -> Result<(), Error> {
        Ok(())
    }

    /// Says what part of a timeline has no effect, if any.
    fn warning(&self, _timeline: &Timeline) -> Option<&'static str> {
        None
    }

    /// Makes the phases count from this reading of `CLOCK_MONOTONIC`.
    fn begin(&self, epoch_ns: u64);

    /// Gives the links new phases, and returns once they are in force.
    fn set_phases(&self, changes: Vec<(usize, Vec<Phase>)>);

    /// Resets the TCP connections, or only those of one port. Returns how many there were.
    fn reset(&self, port: Option<u16>) -> Result<usize, Error>;

    /// Whether it can no longer work. [`stop`](Self::stop) then says why.
    fn has_failed(&self) -> bool;

    /// Whether any data that was sent out has yet to reach the other side.
    fn is_sending(&self) -> bool {
        false
    }

    /// Stops it, and leaves the network as it was.
    fn stop(self: Box<Self>) -> Result<Statistics, Error>;
}
