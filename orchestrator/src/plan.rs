//! The part of a plan that programs can rely on.

use std::path::Path;
use std::time::Duration;

use tickline_plan::ConfigError;

/// A config that has been checked, and is ready to run.
#[derive(Clone, Debug)]
pub struct Plan(pub(crate) tickline_plan::Plan);

impl Plan {
    /// Reads a config file. Each override is `KEY=VALUE`, as in `network.delay=20ms` or `seed=7`.
    pub fn load(path: impl AsRef<Path>, overrides: &[String]) -> Result<Self, ConfigError> {
        tickline_plan::Plan::load(path, overrides).map(Self)
    }

    /// Reads a config as if it were the file at `path`, which gives its default name and its folder.
    pub fn parse(text: &str, path: impl AsRef<Path>, overrides: &[String]) -> Result<Self, ConfigError> {
        tickline_plan::Plan::parse(text, path, overrides).map(Self)
    }

    /// The name of the run.
    pub fn name(&self) -> &str {
        self.0.name()
    }

    /// The seed that the config gives, or the random one that was chosen for it.
    pub fn seed(&self) -> u64 {
        self.0.seed()
    }

    /// How long clients send operations. Start-up and the drain are extra.
    pub fn duration(&self) -> Duration {
        self.0.duration()
    }

    /// Notes on a config that is valid, such as a key that has no effect.
    pub fn remarks(&self) -> &[String] {
        self.0.remarks()
    }

    /// The config with every default filled in. Running it repeats the experiment.
    pub fn to_toml(&self) -> Result<String, ConfigError> {
        self.0.to_toml()
    }
}
