//! The options that say which network is wanted.

use std::path::PathBuf;

use clap::Args;
use tickline_standalone::{NetworkSource, Timeline};

use crate::exit::Failure;
use crate::terminal;

/// Each command that has these also defines the group `network`, and requires one of its options.
#[derive(Args)]
pub(super) struct NetworkArguments {
    /// Apply this built-in profile, or the profile file at this path, in each direction
    #[arg(long, value_name = "NAME", group = "network")]
    profile: Option<String>,
    /// Apply this `tc netem` command, or just its options, in each direction and on top of any profile
    #[arg(long, value_name = "LINE", group = "network")]
    tc: Option<String>,
    /// Apply this profile instead to the packets that come back
    #[arg(long, value_name = "NAME")]
    return_profile: Option<String>,
    /// Play the [network] and [[fault]] tables of this config, in which n0 is your end and n1 is the other
    #[arg(long, value_name = "FILE", group = "network", conflicts_with_all = ["profile", "tc", "return_profile"])]
    config: Option<PathBuf>,
}

impl NetworkArguments {
    pub(super) fn source(&self) -> NetworkSource {
        NetworkSource {
            profile: self.profile.clone(),
            tc: self.tc.clone(),
            return_profile: self.return_profile.clone(),
            config: self.config.clone(),
        }
    }

    /// Reads the timeline, prints its notes, and chooses the seed: the one given, the config's, or a random one.
    pub(super) fn read(&self, seed: Option<u64>) -> Result<(Timeline, u64), Failure> {
        let timeline = self.source().read()?;
        for remark in &timeline.remarks {
            terminal::note(remark);
        }
        let random_seed = || getrandom::u32().unwrap_or_else(|_| std::process::id()).into();
        let seed = seed.or(timeline.seed).unwrap_or_else(random_seed);
        Ok((timeline, seed))
    }
}
