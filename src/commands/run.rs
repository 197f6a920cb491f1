//! `run` runs an experiment, and `validate` only checks its config.

use std::path::PathBuf;

use clap::Args;
use tickline_orchestrator::{Plan, Run};

use super::destination::JUNIT;
use super::process::{own_executable, raise_file_limit};
use crate::exit::{Failure, Status};
use crate::signals::Interrupt;
use crate::terminal::{self, ProgressLine};

#[derive(Args)]
pub(crate) struct Experiment {
    /// Read the experiment from this TOML file
    pub(super) config: PathBuf,
    /// Use this seed for the network's decisions, the clocks and the clients' choices [default: the config's, or random]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Run the nodes on this backend: process, netns, docker or swarm [default: the config's, or process]
    #[arg(long, value_name = "NAME")]
    backend: Option<String>,
    /// Override a key of the config, as in network.delay=20ms; this option may be repeated
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
}

#[derive(Args)]
pub(crate) struct RunArguments {
    #[command(flatten)]
    experiment: Experiment,
    /// Store the run in this folder, which must be new or empty [default: a new one under runs/]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Write JUnit XML to this file, with a test case for each check
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
    /// Print summary.json in place of the readable verdict
    #[arg(long)]
    json: bool,
}

impl Experiment {
    /// Every option that changes the config, in the `KEY=VALUE` form of `--set`.
    pub(super) fn overrides(&self) -> Vec<String> {
        let mut overrides = self.set.clone();
        if let Some(seed) = self.seed {
            overrides.push(format!("seed={seed}"));
        }
        if let Some(backend) = &self.backend {
            overrides.push(format!("cluster.backend={backend}"));
        }
        overrides
    }

    fn plan(&self) -> Result<Plan, Failure> {
        let plan = Plan::load(&self.config, &self.overrides())?;
        for remark in plan.remarks() {
            terminal::note(remark);
        }
        Ok(plan)
    }
}

fn prepare(plan: &Plan) -> Result<Run<'_>, Failure> {
    Ok(Run::new(plan).node_program(own_executable()?))
}

pub(crate) fn validate(experiment: &Experiment) -> Result<Status, Failure> {
    let plan = experiment.plan()?;
    prepare(&plan)?.check_host()?;
    terminal::print(&plan.to_toml()?)?;
    Ok(Status::Passed)
}

pub(crate) fn run(arguments: &RunArguments) -> Result<Status, Failure> {
    let plan = arguments.experiment.plan()?;
    // A JUnit file in the run's own folder cannot be checked now, because that folder may not exist yet.
    if let Some(path) = &arguments.junit
        && path.parent() != arguments.out.as_deref()
    {
        JUNIT.check(path)?;
    }
    let interrupt = Interrupt::catch()?;
    raise_file_limit();
    let mut run = prepare(&plan)?.interrupt(interrupt.raised.clone());
    if let Some(out) = &arguments.out {
        run = run.out(out);
    }
    if let Some(line) = ProgressLine::start(plan.duration()) {
        run = run.watch(move |progress| line.show(progress));
    }
    let outcome = run.finish()?;
    let status = interrupt.status().unwrap_or(outcome.summary.verdict.into());
    let printed = terminal::print_summary(&outcome.summary, &outcome.directory, arguments.json, status);
    if let Some(path) = &arguments.junit {
        let junit = outcome.summary.to_junit().map_err(Failure::host);
        junit.and_then(|junit| JUNIT.write(path, &junit)).map_err(|failure| failure.after(status))?;
    }
    printed
}
