//! From a config to a plan, in which everything has been checked and every default filled in.

mod checks;
mod clocks;
mod faults;
mod layer;
mod member;
mod network;
mod placeholders;
mod profiles;
mod program;
mod random_faults;
mod regions;
mod resources;
mod round_trips;
mod selection;
mod topology;
mod workload;

use std::path::{Path, PathBuf};
use std::time::Duration;

pub(crate) use checks::PlannedCheck;
pub(crate) use faults::{Effect, Fault};
pub use profiles::load_profile;
pub(crate) use resources::Resources;
use tickline_netem::{Link, Phase};

use crate::config::values::{Reads, Record, Time, WorkloadKind};
use crate::config::{self, Config, ConfigError, FORMAT, Problems, text};

const DAY: Time = Time::ms(86_400_000);
const MOST_NODES: u32 = 256;
const MOST_CONFIG_MB: u64 = 4;

/// An experiment that is ready to run.
#[derive(Clone, Debug)]
pub struct Plan {
    /// Resolved: planning it again gives this same plan.
    pub(crate) config: Config,
    remarks: Vec<String>,
    seed: u64,
    pub(crate) nodes: u16,
    pub(crate) drain: Duration,
    pub(crate) resources: Vec<Resources>,
    pub(crate) network: network::Network,
    pub(crate) clocks: clocks::Clocks,
    pub(crate) workload: workload::Workload,
    pub(crate) faults: Vec<Fault>,
    pub(crate) checks: Vec<PlannedCheck>,
    /// With this, the nodes only measure bare QUIC, with commands of this many bytes.
    pub(crate) floor_bytes: Option<u32>,
    traces: layer::Traces,
}

impl Plan {
    /// Reads a config file. Each override is `KEY=VALUE`, as in `network.delay=20ms` or `seed=7`.
    pub fn load(path: impl AsRef<Path>, overrides: &[String]) -> Result<Self, ConfigError> {
        let path = path.as_ref();
        Self::parse(&text::read(path, MOST_CONFIG_MB).map_err(ConfigError::unreadable)?, path, overrides)
    }

    /// Reads a config as if it were the file at `path`, which gives its default name and its folder.
    pub fn parse(text: &str, path: impl AsRef<Path>, overrides: &[String]) -> Result<Self, ConfigError> {
        let path = path.as_ref();
        let mut problems = Problems::new(&path.display().to_string(), text);
        let plan = config::read(text, overrides, &mut problems)
            .map(|config| Self::resolve(config, path, &mut problems));
        let remarks = problems.finish()?;
        plan.map(|plan| Self { remarks, ..plan })
            .ok_or_else(|| ConfigError::unreadable("it is not a config".into()))
    }

    fn resolve(mut config: Config, path: &Path, problems: &mut Problems) -> Self {
        if config.format != FORMAT {
            problems.refuse("format", format_args!("this tickline reads format {FORMAT}; upgrade tickline"));
        }
        let absolute = std::path::absolute(path).unwrap_or_else(|_| path.into());
        let folder = absolute.parent().unwrap_or(&absolute);
        config.name.get_or_insert_with(|| path.file_stem().unwrap_or_default().to_string_lossy().into());
        // Small enough to type, and to survive a JSON reader that has only floats.
        let seed = *config
            .seed
            .get_or_insert_with(|| getrandom::u32().unwrap_or_else(|_| std::process::id()).into());
        config.duration = Time(problems.time("duration", config.duration, Time::ms(1)..=DAY));
        let nodes = problems.count("cluster.nodes", config.cluster.nodes, 1..=MOST_NODES) as u16;
        config.cluster.binary = config.cluster.binary.map(|binary| folder.join(binary));
        problems.count("transport.reorder_threshold", config.transport.reorder_threshold, 3..=1_000_000);
        problems.count("transport.initial_window", config.transport.initial_window, 3000..=100_000_000);

        let mut traces = layer::Traces::new();
        program::plan(&mut config, nodes, folder, problems);
        let workload = workload::Workload::plan(&mut config.workload, nodes, config.duration.0, problems);
        if config.record == Record::Digest
            && (workload.kind != WorkloadKind::Kv || config.workload.reads == Some(Reads::Local))
        {
            problems.remark(format!(
                "this {} workload cannot be judged from a digest, so its events are kept",
                workload.kind
            ));
            config.record = Record::Full;
        }
        random_faults::expand(&mut config, nodes, seed, problems);
        let faults = faults::plan(&mut config, nodes, folder, &mut traces, problems);
        let network = network::Network::plan(&mut config, nodes, &faults, folder, &mut traces, problems);
        let clocks = clocks::Clocks::plan(&mut config, nodes, seed, &network, problems);
        let checks = checks::plan(&config, nodes, &faults, problems);
        let resources = resources::plan(&config, nodes, problems);
        let timeout = workload.asking.as_ref().map(|(_, timeout)| *timeout).unwrap_or_default();
        let restarts = faults.iter().any(|fault| matches!(fault.effect, Effect::Kill { restart: true, .. }));
        let start_up =
            config.cluster.ready_timeout.filter(|_| restarts).map_or(Duration::ZERO, |time| time.0);
        let patience = start_up.clamp(Duration::from_secs(10), DAY.0)
            + timeout
            + (member::crowding(nodes) + network.longest_packet_time() * member::PACKETS_PER_TIMEOUT) * 2
            + (network.longest_round_trip() + workload.pause()) * 12;
        let drain =
            problems.time("drain", *config.drain.get_or_insert(Time(patience.min(DAY.0))), Time::ms(1)..=DAY);
        Self {
            config,
            remarks: Vec::new(),
            seed,
            nodes,
            drain,
            resources,
            network,
            clocks,
            workload,
            faults,
            checks,
            floor_bytes: None,
            traces,
        }
    }

    pub fn name(&self) -> &str {
        self.config.name.as_deref().unwrap_or_default()
    }

    pub fn seed(&self) -> u64 {
        self.seed
    }

    /// Of the load.
    pub fn duration(&self) -> Duration {
        self.config.duration.0
    }

    pub(crate) fn link(&self, from: usize, to: usize) -> Link {
        self.seeded_link(from, to, self.network.phases(from as u16, to as u16).to_vec())
    }

    /// A link for whole messages, which no MTU limits.
    pub(crate) fn message_link(&self, from: usize, to: usize) -> Link {
        let mut phases = self.network.phases(from as u16, to as u16).to_vec();
        phases.iter_mut().for_each(|phase| phase.conditions.mtu = u32::MAX);
        self.seeded_link(from, to, phases)
    }

    /// A link's stream of the seed depends on neither the size of the cluster nor where its ends run.
    fn seeded_link(&self, from: usize, to: usize, phases: Vec<Phase>) -> Link {
        Link::new(self.seed, (from << 16 | to) as u32, phases)
    }

    pub(crate) fn keeps_digests(&self) -> bool {
        self.config.record == Record::Digest
    }

    /// What the user should know of a config that is valid.
    pub fn remarks(&self) -> &[String] {
        &self.remarks
    }

    /// The config with every default filled in. Running it repeats the experiment.
    pub fn to_toml(&self) -> Result<String, ConfigError> {
        to_toml(&self.config)
    }

    /// The config and the traces that it names, by their paths within a folder that needs no other.
    pub(crate) fn files(&self) -> Result<Vec<(PathBuf, String)>, ConfigError> {
        let mut config = self.config.clone();
        let mut files = Vec::new();
        for (number, (original, trace)) in (1..).zip(&self.traces) {
            let copy = PathBuf::from(format!("trace-{number}.txt"));
            let links = config.network.link.iter_mut().map(|link| &mut link.trace);
            let keys = links
                .chain(config.fault.iter_mut().map(|fault| &mut fault.trace))
                .chain([&mut config.network.trace]);
            keys.flatten().filter(|path| *path == original).for_each(|path| path.clone_from(&copy));
            files.push((copy, trace.to_string()));
        }
        files.push((crate::store::CONFIG.into(), to_toml(&config)?));
        Ok(files)
    }
}

fn to_toml(config: &Config) -> Result<String, ConfigError> {
    toml::to_string(config)
        .map_err(|error| ConfigError::unreadable(format!("cannot write the config: {error}")))
}
