//! Turns a config into a plan, in which everything has been checked and every default filled in.

use std::path::{self, Path, PathBuf};
use std::process;
use std::time::Duration;

use tickline_history::TrueTime;
use tickline_history::clocks::Setup;
use tickline_history::linear::Budget;

use crate::checks::Expectations;
use crate::clocks::ClockPlan;
use crate::cluster::ClusterPlan;
use crate::config::text::{self, CONFIG_FILE};
use crate::config::values::{RecordMode, Time};
use crate::config::{self, Config, ConfigError, FORMAT, Problems};
use crate::faults::{
    Absence, AppliedFault, Fault, FaultContext, expand_random_faults, plan_faults, resolve_applied,
};
use crate::limits::{DAY, MAX_CONFIG_MB, MAX_NODES};
use crate::links::Traces;
use crate::network::NetworkPlan;
use crate::program;
use crate::workload::WorkloadPlan;

/// The shortest drain that a config gets by default.
const MIN_DEFAULT_DRAIN: Duration = Duration::from_secs(10);

/// An experiment that is ready to run.
#[derive(Clone, Debug)]
pub struct Plan {
    /// The config with every default filled in. Planning it again gives this same plan.
    pub(crate) config: Config,
    remarks: Vec<String>,
    traces: Traces,
    pub(crate) clocks: ClockPlan,
    /// The number of nodes.
    pub nodes: u16,
    /// The longest wait for outstanding operations after the load.
    pub drain: Duration,
    /// What the nodes run, and where.
    pub cluster: ClusterPlan,
    /// The links, under the planned faults.
    pub network: NetworkPlan,
    /// What the clients do.
    pub workload: WorkloadPlan,
    /// The planned faults, in the order of the config.
    pub faults: Vec<Fault>,
    /// What a pass requires.
    pub expect: Expectations,
    /// If this is set, the nodes run no workload. They only measure bare QUIC for a benchmark, with commands of this
    /// many bytes.
    pub floor_bytes: Option<u32>,
}

impl Plan {
    /// Reads a config file. Each override is `KEY=VALUE`, as in `network.delay=20ms` or `seed=7`.
    pub fn load(path: &Path, overrides: &[String]) -> Result<Self, ConfigError> {
        let text = text::read(path, MAX_CONFIG_MB).map_err(ConfigError::unreadable)?;
        Self::parse(&text, path, overrides)
    }

    /// Reads a config as if it were the file at `path`, which gives its default name and its folder.
    ///
    /// If this were generic over the path, every crate that calls it would compile the whole TOML reader again.
    pub fn parse(text: &str, path: &Path, overrides: &[String]) -> Result<Self, ConfigError> {
        let mut problems = Problems::new(&path.display().to_string(), text);
        let config = config::read(text, overrides, &mut problems);
        let plan = config.map(|config| Self::resolve(config, path, &mut problems));
        let remarks = problems.finish()?;
        let plan = plan.ok_or_else(|| ConfigError::unreadable("it is not a config".into()))?;
        Ok(Self { remarks, ..plan })
    }

    /// Plans each part in turn, and fills in the config's defaults on the way.
    ///
    /// Planning goes on after a mistake, in order to find the others. The result is then of no use.
    fn resolve(mut config: Config, path: &Path, problems: &mut Problems) -> Self {
        if config.format != FORMAT {
            problems.refuse("format", format_args!("this tickline reads format {FORMAT}; upgrade tickline"));
        }
        let absolute_path = path::absolute(path).unwrap_or_else(|_| path.into());
        let folder = absolute_path.parent().unwrap_or(&absolute_path);
        config.name.get_or_insert_with(|| path.file_stem().unwrap_or_default().to_string_lossy().into());
        let seed = *config.seed.get_or_insert_with(random_seed);
        config.duration = Time(problems.check_time("duration", config.duration, Time::ms(1)..=DAY));
        let nodes = problems.check_count("cluster.nodes", config.cluster.nodes, 1..=MAX_NODES) as u16;
        config.cluster.binary = config.cluster.binary.map(|binary| folder.join(binary));
        check_transport(&config, problems);

        program::plan(&mut config, nodes, folder, problems);
        let workload = WorkloadPlan::plan(&mut config.workload, nodes, config.duration.0, problems);
        keep_events_if_needed(&mut config, &workload, problems);
        expand_random_faults(&mut config, nodes, seed, problems);
        let mut traces = Traces::new();
        let mut context = FaultContext::new(&config, nodes, folder, &mut traces);
        let faults = plan_faults(&mut config, &mut context, problems);
        let network = NetworkPlan::plan(&mut config, nodes, &faults, folder, &mut traces, problems);
        let clocks = ClockPlan::plan(&mut config, nodes, seed, &network, problems);
        let expect = Expectations::plan(&config, &workload, &faults, problems);
        let cluster = ClusterPlan::plan(&config, nodes, problems);
        let drain =
            *config.drain.get_or_insert_with(|| default_drain(&cluster, &network, &workload, &faults));
        let drain = problems.check_time("drain", drain, Time::ms(1)..=DAY);
        Self {
            config,
            remarks: Vec::new(),
            traces,
            clocks,
            nodes,
            drain,
            cluster,
            network,
            workload,
            faults,
            expect,
            floor_bytes: None,
        }
    }

    /// Returns the name of the run.
    pub fn name(&self) -> &str {
        self.config.name.as_deref().unwrap_or_default()
    }

    /// Returns the seed that the config gives, or the random one that was chosen for it.
    pub fn seed(&self) -> u64 {
        self.config.seed.unwrap_or_default()
    }

    /// Returns the length of the load, in which clients send operations.
    pub fn duration(&self) -> Duration {
        self.config.duration.0
    }

    /// Whether the nodes keep a digest in place of the workload's events.
    pub fn keeps_digests(&self) -> bool {
        self.config.record == RecordMode::Digest
    }

    /// Returns the limits on the search behind `linearizable`.
    pub fn budget(&self) -> Budget {
        let mut budget = Budget::default();
        budget.time = self.config.budget.time.0;
        budget.memory_bytes = self.config.budget.memory.0;
        budget
    }

    /// Returns what the clock checkers need to know of a run whose load ended at `end`.
    pub fn clock_setup(&self, end: TrueTime) -> Setup {
        self.clocks.setup(&self.config, end)
    }

    /// Returns the faults that a run applied, each with its planned effect.
    ///
    /// An error says how they do not fit this plan.
    pub fn resolve_faults(&self, applied: &[AppliedFault]) -> Result<Vec<Fault>, String> {
        resolve_applied(applied, &self.faults, self.nodes)
    }

    /// Returns the notes that the user should see about a valid config, such as that a key has no effect.
    pub fn remarks(&self) -> &[String] {
        &self.remarks
    }

    /// Returns the config with every default filled in. Running it repeats the experiment.
    pub fn to_toml(&self) -> Result<String, ConfigError> {
        to_toml(&self.config)
    }

    /// Returns the relative path and the text of each file that a self-contained copy of the experiment needs.
    ///
    /// The files are the traces that the config names, and then the config, which refers to those copies.
    pub fn files(&self) -> Result<Vec<(PathBuf, String)>, ConfigError> {
        let mut config = self.config.clone();
        let mut files = Vec::new();
        for (number, (original, trace)) in (1..).zip(&self.traces) {
            let copy = PathBuf::from(format!("trace-{number}.txt"));
            replace_trace_path(&mut config, original, &copy);
            files.push((copy, trace.to_string()));
        }
        files.push((CONFIG_FILE.into(), to_toml(&config)?));
        Ok(files)
    }
}

/// Returns a seed that is small enough to type, and to survive a JSON reader that has only floats.
fn random_seed() -> u64 {
    getrandom::u32().unwrap_or_else(|_| process::id()).into()
}

fn check_transport(config: &Config, problems: &mut Problems) {
    let transport = &config.transport;
    problems.check_count("transport.reorder_threshold", transport.reorder_threshold, 3..=1_000_000);
    problems.check_count("transport.initial_window", transport.initial_window, 3000..=100_000_000);
}

/// Changes `record = "digest"` to `"full"` if the workload cannot be judged from a digest.
fn keep_events_if_needed(config: &mut Config, workload: &WorkloadPlan, problems: &mut Problems) {
    if config.record == RecordMode::Digest && !workload.can_be_judged_from_digest() {
        let name = workload.name();
        problems
            .remark(format!("this {name} workload cannot be judged from a digest, so its events are kept"));
        config.record = RecordMode::Full;
    }
}

/// Changes every `trace` key that names `original` to name `copy`.
fn replace_trace_path(config: &mut Config, original: &Path, copy: &Path) {
    let replace = |trace: &mut Option<PathBuf>| {
        if trace.as_deref() == Some(original) {
            *trace = Some(copy.into());
        }
    };
    replace(&mut config.network.trace);
    for link in &mut config.network.link {
        replace(&mut link.trace);
    }
    for fault in &mut config.fault {
        replace(&mut fault.trace);
    }
}

/// Returns a drain that is long enough for a program to restart, for a request to time out, for connections to be made
/// again, and for a dozen operations to follow one another.
fn default_drain(
    cluster: &ClusterPlan,
    network: &NetworkPlan,
    workload: &WorkloadPlan,
    faults: &[Fault],
) -> Time {
    let restarts_a_node = faults.iter().any(|fault| fault.effect.absence() == Some(Absence::Restarted));
    let restart = if restarts_a_node { cluster.ready_timeout } else { Duration::ZERO };
    let client_timeout = workload.clients.as_ref().map_or(Duration::ZERO, |clients| clients.setup.timeout);
    let reconnection = network.large_cluster_allowance() + network.slow_link_allowance();
    let operation = network.longest_round_trip() + workload.client_wait();
    let drain = restart.clamp(MIN_DEFAULT_DRAIN, DAY.0) + client_timeout + reconnection * 2 + operation * 12;
    Time(drain.min(DAY.0))
}

fn to_toml(config: &Config) -> Result<String, ConfigError> {
    toml::to_string(config)
        .map_err(|error| ConfigError::unreadable(format!("cannot write the config: {error}")))
}
