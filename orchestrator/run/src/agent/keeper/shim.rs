//! The shim that a keeper runs for the nodes of its machine.

use std::net::{IpAddr, SocketAddr};
use std::os::unix::net::UnixListener;
use std::path::{Path, PathBuf};
use std::{fs, io};

use tickline_netem::{Audit, Link, Mesh, MeshOptions, Router};
use tickline_plan::{AppliedFault, CONFIG_FILE, Plan, ShimPayload};
use tickline_timing::monotonic_ns;

use crate::agent::message_socket;
use crate::agent::protocol::{KEEPER_FOLDER, KeeperFile, ShimSetup, shim_socket};
use crate::handover;
use crate::shim::{MessageShim, Shim};

/// What a keeper must remember in order to change the links of its shim.
struct ShimLinks {
    plan: Plan,
    /// For each node, whether it runs on this machine.
    is_local: Vec<bool>,
}

impl ShimLinks {
    /// Whether this shim models the links that leave a node, which it does only for the nodes of its own
    /// machine.
    fn is_modelled(&self, from: usize) -> bool {
        self.is_local.get(from) == Some(&true)
    }

    /// Makes a link for packets. One that another machine's shim models only passes its packets along.
    fn packet_link(&self, from: usize, to: usize) -> Link {
        if self.is_modelled(from) {
            self.plan.network.link(from, to, ShimPayload::Packets)
        } else {
            Link::new(0, 0, Vec::new())
        }
    }
}

/// Carries out a keeper's requests that concern the shim. In a node's container, no shim is ever started.
#[derive(Default)]
pub(super) struct ShimRunner {
    shim: Option<Shim>,
    links: Option<ShimLinks>,
    /// What this machine's monotonic clock read as the load began.
    epoch_ns: u64,
    /// The socket to which nodes send their network devices, if the shim routes IP packets.
    device_socket: Option<UnixListener>,
}

impl ShimRunner {
    /// Starts the kind of shim that the plan needs.
    ///
    /// The UDP shim listens at `ip`, and its stand-in address for each node is returned. The other kinds have
    /// none.
    pub(super) fn start(&mut self, setup: ShimSetup, ip: IpAddr) -> io::Result<Vec<SocketAddr>> {
        let plan = load_plan(setup.plan_files)?;
        let links = &*self.links.insert(ShimLinks { plan, is_local: setup.is_local });
        let plan = &links.plan;
        let capture = plan.cluster.captures_packets.then(|| KeeperFile::Capture.path());
        let link = |from, to| links.packet_link(from, to);
        let mut stand_ins = Vec::new();
        let shim = if plan.cluster.speaks_maelstrom() {
            let shim = MessageShim::new(plan, capture.as_deref())?;
            message_socket::serve(&shim_socket(), shim.clone(), setup.secrets)?;
            Shim::Messages(shim)
        } else if plan.cluster.does_own_networking() {
            self.device_socket = Some(UnixListener::bind(shim_socket())?);
            Shim::Router(Router::start(plan.nodes.into(), link, capture.as_deref())?)
        } else {
            let mut options = MeshOptions::default();
            options.ip = ip;
            options.capture = capture;
            let mesh = Mesh::start(plan.nodes.into(), link, &options)?;
            stand_ins = mesh.stand_ins().to_vec();
            Shim::Mesh(mesh)
        };
        self.shim = Some(shim);
        Ok(stand_ins)
    }

    /// Receives the network device that a node has just offered, and attaches it to the shim.
    pub(super) fn take_device(&self, node: u16) -> io::Result<()> {
        let Some(Shim::Router(router)) = &self.shim else { return Err(no_such_shim()) };
        let Some(socket) = &self.device_socket else { return Err(no_such_shim()) };
        let (stream, _) = socket.accept()?;
        let (device, _) = handover::receive(stream)?;
        let device = device.ok_or_else(|| io::Error::other("no network device came"))?;
        router.attach(node.into(), device)
    }

    /// Applies a JSON list of all the link faults so far to the links that this shim models.
    pub(super) fn set_link_faults(&self, json: &str) -> io::Result<()> {
        let applied: Vec<AppliedFault> = serde_json::from_str(json)?;
        let (Some(shim), Some(links)) = (&self.shim, &self.links) else {
            return Err(io::Error::other("no shim is running"));
        };
        let faults = links.plan.resolve_faults(&applied).map_err(io::Error::other)?;
        let mut changes = links.plan.network.changes(&faults, shim.carries());
        // A link's index is `from * nodes + to`.
        let nodes = usize::from(links.plan.nodes);
        changes.retain(|(link, _)| links.is_modelled(link / nodes));
        shim.set_phases(changes);
        shim.set_resets(links.plan.network.resets(&faults));
        Ok(())
    }

    /// Gives the UDP shim the address to which it must send a node's packets.
    pub(super) fn locate(&self, node: u16, address: SocketAddr) -> io::Result<()> {
        let Some(Shim::Mesh(mesh)) = &self.shim else { return Err(no_such_shim()) };
        mesh.locate(node.into(), address);
        Ok(())
    }

    /// Starts true time at this reading of the monotonic clock.
    pub(super) fn begin(&mut self, epoch_ns: u64) {
        self.epoch_ns = epoch_ns;
        if let Some(shim) = &self.shim {
            shim.begin(epoch_ns);
        }
    }

    /// Informs the message shim that a paused node is about to be resumed.
    pub(super) fn handle_resume(&self, node: u16) -> io::Result<()> {
        let Some(Shim::Messages(shim)) = &self.shim else { return Err(no_such_shim()) };
        shim.handle_resume(node, monotonic_ns().saturating_sub(self.epoch_ns));
        Ok(())
    }

    pub(super) fn has_failed(&self) -> bool {
        self.shim.as_ref().is_some_and(Shim::has_failed)
    }

    pub(super) fn stop(&mut self) -> io::Result<Audit> {
        self.shim.take().ok_or_else(no_such_shim)?.stop()
    }
}

/// Writes the files of a plan to the keeper's folder, and loads the plan from there.
fn load_plan(files: Vec<(PathBuf, String)>) -> io::Result<Plan> {
    let folder = Path::new(KEEPER_FOLDER);
    for (name, text) in files {
        fs::write(folder.join(name), text)?;
    }
    Plan::load(&folder.join(CONFIG_FILE), &[]).map_err(io::Error::other)
}

/// The error for a request that needs a kind of shim that is not running.
fn no_such_shim() -> io::Error {
    io::Error::other("nothing is running")
}
