//! The public view of a plan, which has only the parts that programs can rely on across releases.

use std::path::Path;
use std::time::Duration;

use tickline_plan::ConfigError;

/// A config that has been validated, and is ready to run.
#[derive(Clone, Debug)]
pub struct Plan(pub(crate) tickline_plan::Plan);

impl Plan {
    /// Reads and validates a config file. Each override is `KEY=VALUE`, as in `network.delay=20ms` or `seed=7`.
    pub fn load(path: impl AsRef<Path>, overrides: &[String]) -> Result<Self, ConfigError> {
        tickline_plan::Plan::load(path.as_ref(), overrides).map(Self)
    }

    /// Works as [`load`](Self::load) does, but takes the config's text. The file at `path` need not exist. It gives
    /// the run's default name, and the folder from which relative paths start.
    pub fn parse(text: &str, path: impl AsRef<Path>, overrides: &[String]) -> Result<Self, ConfigError> {
        tickline_plan::Plan::parse(text, path.as_ref(), overrides).map(Self)
    }

    /// Returns the name of the run.
    pub fn name(&self) -> &str {
        self.0.name()
    }

    /// Returns the seed that the config gives, or the random one that was chosen for it.
    pub fn seed(&self) -> u64 {
        self.0.seed()
    }

    /// Returns how long clients send operations. Start-up and the drain are extra.
    pub fn duration(&self) -> Duration {
        self.0.duration()
    }

    /// Returns notes on things in the config that are valid but may be mistakes, such as a key that has no effect.
    pub fn remarks(&self) -> &[String] {
        self.0.remarks()
    }

    /// Returns the config with every default filled in. Running that config repeats the experiment.
    pub fn to_toml(&self) -> Result<String, ConfigError> {
        self.0.to_toml()
    }
}
