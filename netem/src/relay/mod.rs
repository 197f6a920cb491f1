//! The relays, which move real packets through the link model on a thread of their own.

mod clock;
mod delay_queue;
mod event_loop;
mod front_end;
mod handle;
mod mesh;
mod port;
mod proxy;
mod resets;
mod router;
mod socket;
mod spin;
mod stalls;
mod wire;

pub use mesh::{Mesh, MeshOptions};
pub use proxy::Proxy;
pub use resets::Reset;
pub use router::Router;
pub use wire::{PacketHandler, Wire, WireEnd};
