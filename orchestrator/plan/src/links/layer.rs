//! The change that one table, or one profile file, makes to the conditions of a link.

use std::path::Path;
use std::sync::Arc;

use tickline_netem::units::Share;
use tickline_netem::{Conditions, Loss, Trace, tc};

use super::loss::{read_loss, to_loss_key};
use super::profiles;
use super::traces::{Traces, read_trace, to_trace_key};
use crate::config::values::{JitterDistribution, Percent, Rate, Time};
use crate::config::{self, ConfigError, HasLinkKeys, LinkKeys, Problems};

/// A change to a link's conditions. It applies a profile, then a `tc` line, and then individual keys.
#[derive(Clone, Debug)]
pub struct ConditionsLayer {
    /// The conditions of the profile that `keys` names.
    profile: Option<Conditions>,
    keys: LinkKeys,
    /// The loss that `keys` describes.
    loss: Option<Loss>,
    /// The trace that `keys` names. `Some(None)` removes any earlier trace.
    trace: Option<Option<Arc<Trace>>>,
}

/// Calls a macro with the keys that map straight onto a field of `Conditions`. A key whose value has a wrapper type in
/// the config is followed by that type.
macro_rules! direct_keys {
    ($callback:ident) => {
        $callback!(delay: Time, jitter: Time, distribution: JitterDistribution, delay_correlation: Percent, keep_order,
            reorder: Percent, reorder_correlation: Percent, gap, loss_correlation: Percent, ecn,
            duplicate: Percent, duplicate_correlation: Percent, corrupt: Percent, corrupt_correlation: Percent,
            rate: Rate, overhead, cell_size, cell_overhead, queue, mtu,
            slot: Time, slot_jitter: Time, slot_distribution: JitterDistribution, slot_packets, slot_bytes)
    };
}

impl ConditionsLayer {
    /// Reads the link keys of a table. `prefix` is the table's path with a final dot, such as `network.`.
    ///
    /// A table that names a profile is rewritten as individual keys, so that it means the same on any machine.
    pub(crate) fn read(
        table: &mut impl HasLinkKeys,
        prefix: &str,
        folder: &Path,
        traces: &mut Traces,
        problems: &mut Problems,
    ) -> Self {
        let mut layer = Self { profile: None, keys: table.link_keys(), loss: None, trace: None };
        if let Some(name) = &layer.keys.profile {
            let profile = read_profile(name, folder, traces, problems);
            let profile = problems.ok_or_refuse(&format!("{prefix}profile"), profile);
            layer.profile = Some(profile.unwrap_or_default());
        }
        if let Some(line) = &layer.keys.tc {
            check_tc_line(line, prefix, problems);
        }
        if let Some(loss) = &layer.keys.loss {
            layer.loss = problems.ok_or_refuse(&format!("{prefix}loss"), read_loss(loss));
        }
        if let Some(path) = &mut layer.keys.trace {
            layer.trace = problems.ok_or_refuse(&format!("{prefix}trace"), read_trace(path, folder, traces));
        }
        table.set_link_keys(match layer.profile {
            Some(_) => to_link_keys(&layer.apply_to(Conditions::default()), traces),
            None => layer.keys.clone(),
        });
        layer
    }

    /// Whether the table has no link keys at all.
    pub(crate) fn is_empty(&self) -> bool {
        self.keys == LinkKeys::default()
    }

    /// Returns the conditions that a link has once this layer is applied over its `earlier` ones.
    pub(crate) fn apply_to(&self, earlier: Conditions) -> Conditions {
        // The bottlenecks belong to the nodes, so a profile does not replace them.
        let Conditions { uplink, downlink, .. } = earlier;
        let mut conditions = self.profile.clone().unwrap_or(earlier);
        conditions.uplink = uplink;
        conditions.downlink = downlink;
        if let Some(line) = &self.keys.tc {
            // `read` has already refused a line that does not parse.
            let _ = tc::apply(line, &mut conditions);
        }
        if let Some(loss) = self.loss {
            conditions.loss = loss;
            conditions.loss_correlation = Share::NONE;
        }
        // A rate and a trace both set the capacity, so a later one replaces the other.
        if let Some(Rate(Some(_))) = self.keys.rate {
            conditions.trace = None;
        }
        if let Some(trace) = &self.trace {
            if trace.is_some() {
                conditions.rate = None;
            }
            conditions.trace = trace.clone();
        }
        apply_direct_keys(&self.keys, &mut conditions);
        conditions
    }
}

#[allow(unused_parens, reason = "a key with no wrapper type expands to `Some((key))`")]
fn apply_direct_keys(keys: &LinkKeys, conditions: &mut Conditions) {
    macro_rules! set_fields {
        ($($key:ident $(: $wrapper:ident)?),*) => {
            $(if let Some($($wrapper)?($key)) = keys.$key { conditions.$key = $key; })*
        };
    }
    direct_keys!(set_fields);
}

/// Returns the individual keys that give exactly these conditions.
pub(crate) fn to_link_keys(conditions: &Conditions, traces: &Traces) -> LinkKeys {
    let loss = Some(to_loss_key(conditions.loss));
    let trace = Some(to_trace_key(conditions.trace.as_ref(), traces));
    macro_rules! link_keys {
        ($($key:ident $(: $wrapper:ident)?),*) => {
            LinkKeys { profile: None, tc: None, loss, trace, $($key: Some($($wrapper)?(conditions.$key)),)* }
        };
    }
    direct_keys!(link_keys)
}

fn check_tc_line(line: &str, prefix: &str, problems: &mut Problems) {
    match tc::apply(line, &mut Conditions::default()) {
        Ok(remarks) => {
            for remark in remarks {
                problems.remark(remark);
            }
        }
        Err(error) => problems.refuse(&format!("{prefix}tc"), error),
    }
}

/// Returns the conditions of a profile. An error means that the profile cannot be found or read, or is empty.
///
/// Mistakes inside the profile's file go to `problems`, with the name and the lines of that file.
fn read_profile(
    name: &str,
    folder: &Path,
    traces: &mut Traces,
    problems: &mut Problems,
) -> Result<Conditions, String> {
    let (path, text) = profiles::find(name, folder)?;
    let mut profile_problems = Problems::new(&path.display().to_string(), &text);
    let mut keys: LinkKeys = config::read(&text, &[], &mut profile_problems).unwrap_or_default();
    if keys == LinkKeys::default() && profile_problems.is_empty() {
        return Err(format!("{} sets no conditions; for none, use the profile `perfect`", path.display()));
    }
    if keys.profile.take().is_some() {
        profile_problems.refuse("profile", "one profile cannot name another; copy its keys");
    }
    let profile_folder = path.parent().unwrap_or(folder);
    let layer = ConditionsLayer::read(&mut keys, "", profile_folder, traces, &mut profile_problems);
    match profile_problems.finish() {
        Ok(remarks) => {
            for remark in remarks {
                problems.remark(remark);
            }
        }
        Err(error) => problems.include(error),
    }
    Ok(layer.apply_to(Conditions::default()))
}

/// Returns the conditions of a built-in profile or a profile file, and any remarks on them.
///
/// A name that has a `/` or a `.` is the path of a file.
pub fn load_profile(name: &str) -> Result<(Conditions, Vec<String>), ConfigError> {
    let mut problems = Problems::new(name, "");
    let conditions = read_profile(name, Path::new(""), &mut Traces::new(), &mut problems)
        .map_err(ConfigError::unreadable)?;
    Ok((conditions, problems.finish()?))
}
