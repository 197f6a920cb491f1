//! From what the user names to the conditions of the two directions over time.

use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tickline_netem::{Conditions, Link, Phase, tc};
use tickline_plan::{load_profile, load_two_way_link};

use crate::error::Error;

/// Where the conditions come from.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct NetworkSource {
    /// A built-in profile or a profile file, for both directions.
    pub profile: Option<String>,
    /// A `tc netem` line, which is applied on top of the profile.
    pub tc: Option<String>,
    /// A profile for the way back, in place of those two.
    pub return_profile: Option<String>,
    /// A config with `[network]` and `[[fault]]` tables, in place of all the others.
    pub config: Option<PathBuf>,
}

/// What happens to a link, from a moment that is yet to be chosen.
#[derive(Debug)]
pub struct Timeline {
    /// The phases of the way out, and of the way back. Each list starts at zero.
    pub(crate) phases: [Vec<Phase>; 2],
    /// When connections are reset, in ascending order, each time with the only port that is meant, if any.
    pub(crate) resets: Vec<(Duration, Option<u16>)>,
    /// The seed that a config gives.
    pub seed: Option<u64>,
    /// Notes for the user.
    pub remarks: Vec<String>,
}

impl NetworkSource {
    /// Reads and checks the conditions.
    pub fn read(&self) -> Result<Timeline, Error> {
        if let Some(path) = &self.config {
            let link = load_two_way_link(path)?;
            return Ok(Timeline {
                phases: link.phases,
                resets: link.resets,
                seed: link.seed,
                remarks: link.remarks,
            });
        }
        let mut remarks = Vec::new();
        let out = read_conditions(self.profile.as_deref(), self.tc.as_deref(), &mut remarks)?;
        let back = match &self.return_profile {
            Some(profile) => read_conditions(Some(profile), None, &mut remarks)?,
            None => out.clone(),
        };
        let phases = [out, back].map(|conditions| vec![Phase { from_ns: 0, conditions }]);
        Ok(Timeline { phases, resets: Vec::new(), seed: None, remarks })
    }

    /// Makes every path absolute, so that a process in another folder finds the same files.
    pub(crate) fn with_absolute_paths(self) -> Self {
        let absolute = |path: &Path| std::path::absolute(path).unwrap_or_else(|_| path.into());
        // As in a config, a profile is a file if its name has a slash or a dot.
        let profile = |name: String| {
            if name.contains(['/', '.']) {
                absolute(name.as_ref()).to_string_lossy().into_owned()
            } else {
                name
            }
        };
        Self {
            profile: self.profile.map(profile),
            tc: self.tc,
            return_profile: self.return_profile.map(profile),
            config: self.config.as_deref().map(absolute),
        }
    }
}

fn invalid(error: impl ToString) -> Error {
    Error::Input(error.to_string())
}

fn read_conditions(
    profile: Option<&str>,
    line: Option<&str>,
    remarks: &mut Vec<String>,
) -> Result<Conditions, Error> {
    let mut conditions = Conditions::default();
    if let Some(profile) = profile {
        let (loaded, notes) = load_profile(profile)?;
        conditions = loaded;
        remarks.extend(notes);
    }
    if let Some(line) = line {
        remarks.extend(tc::apply(line, &mut conditions).map_err(invalid)?.into_iter().map(String::from));
    }
    conditions.validate().map_err(|(_, why)| invalid(why))?;
    Ok(conditions)
}

impl Timeline {
    /// The two links, with all of their phases.
    pub(crate) fn links(&self, seed: u64) -> [Link; 2] {
        [0, 1].map(|index| Link::new(seed, index as u32, self.phases[index].clone()))
    }

    /// Whether the way back ever gets an impairment that the way out does not get at the same time.
    pub(crate) fn has_own_way_back(&self) -> bool {
        let [out, back] = &self.phases;
        let is_own = |(position, phase): (usize, &Phase)| {
            let is_impairment = phase.conditions != Conditions::default()
                && (position == 0 || phase.conditions != back[0].conditions);
            let same_time = out.iter().rfind(|other| other.from_ns <= phase.from_ns);
            is_impairment && same_time.is_some_and(|other| other.conditions != phase.conditions)
        };
        back.iter().enumerate().any(is_own)
    }

    /// Every set of conditions that either direction ever has.
    pub(crate) fn conditions(&self) -> impl Iterator<Item = &Conditions> {
        self.phases.iter().flatten().map(|phase| &phase.conditions)
    }
}
