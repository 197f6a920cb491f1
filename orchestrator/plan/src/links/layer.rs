//! What one table says of a link: a profile, then a `tc` line, then keys.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tickline_netem::{Conditions, Loss, Trace, tc};

use super::profiles;
use crate::config::values::{JitterDistribution, LossModelKind, Percent, Rate, Time};
use crate::config::{
    self, ConfigError, Either, HasLinkKeys, LinkKeys, LossModel, Problems, given_keys, text,
};

const NO_TRACE: &str = "none";
const MAX_TRACE_MB: u64 = 64;

/// The traces of a config, each read once, by absolute path.
pub(crate) type Traces = BTreeMap<PathBuf, Arc<Trace>>;

/// A change to a link's conditions.
#[derive(Clone, Debug)]
pub struct Layer {
    profile: Option<Conditions>,
    keys: LinkKeys,
    loss: Option<Loss>,
    trace: Option<Option<Arc<Trace>>>,
}

/// The keys that map straight onto a field of `Conditions`, each with the type that spells it.
macro_rules! direct_keys {
    ($each:ident) => {
        $each!(delay: Time, jitter: Time, distribution: JitterDistribution, delay_correlation: Percent, keep_order,
            reorder: Percent, reorder_correlation: Percent, gap, loss_correlation: Percent, ecn,
            duplicate: Percent, duplicate_correlation: Percent, corrupt: Percent, corrupt_correlation: Percent,
            rate: Rate, overhead, queue, mtu)
    };
}

impl Layer {
    /// A table that names a profile is rewritten as plain keys, so that it means the same on any machine.
    pub(crate) fn read(
        table: &mut impl HasLinkKeys,
        prefix: &str,
        folder: &Path,
        traces: &mut Traces,
        problems: &mut Problems,
    ) -> Self {
        let mut keys = table.link_keys();
        let profile = keys.profile.as_deref().map(|name| {
            let found = read_profile(name, folder, traces, problems);
            found.map_err(|why| problems.refuse(&format!("{prefix}profile"), why)).unwrap_or_default()
        });
        match keys.tc.as_deref().map(|line| tc::apply(line, &mut Conditions::default())) {
            Some(Ok(remarks)) => remarks.into_iter().for_each(|remark| problems.remark(remark)),
            Some(Err(why)) => problems.refuse(&format!("{prefix}tc"), why),
            None => {}
        }
        let loss = keys.loss.as_ref().and_then(|loss| {
            read_loss(loss).map_err(|why| problems.refuse(&format!("{prefix}loss"), why)).ok()
        });
        let trace = keys.trace.as_mut().and_then(|path| {
            read_trace(path, folder, traces)
                .map_err(|why| problems.refuse(&format!("{prefix}trace"), why))
                .ok()
        });
        let layer = Self { profile, keys, loss, trace };
        table.set_link_keys(match layer.profile {
            Some(_) => to_link_keys(&layer.apply_to(Conditions::default()), traces),
            None => layer.keys.clone(),
        });
        layer
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.keys == LinkKeys::default()
    }

    pub(crate) fn apply_to(&self, below: Conditions) -> Conditions {
        let mut conditions = self.profile.clone().unwrap_or(below);
        let keys = &self.keys;
        if let Some(line) = &keys.tc {
            // A line that does not parse has been refused.
            let _ = tc::apply(line, &mut conditions);
        }
        if let Some(loss) = self.loss {
            conditions.loss = loss;
            conditions.loss_correlation = Default::default();
        }
        // A rate and a trace both set the capacity, so a later one replaces the other.
        if keys.rate.is_some_and(|rate| rate.0.is_some()) {
            conditions.trace = None;
        }
        if let Some(trace) = &self.trace {
            conditions.rate = conditions.rate.filter(|_| trace.is_none());
            conditions.trace = trace.clone();
        }
        macro_rules! set {
            ($($key:ident $(: $wrapper:ident)?),*) => {
                $(if let Some($($wrapper)?($key)) = keys.$key { conditions.$key = $key; })*
            };
        }
        #[allow(unused_parens, reason = "a key that needs no spelling leaves them empty-handed")]
        {
            direct_keys!(set);
        }
        conditions
    }
}

/// Every key, as it would be written for these conditions.
pub(crate) fn to_link_keys(conditions: &Conditions, traces: &Traces) -> LinkKeys {
    let path = traces.iter().find(|(_, trace)| conditions.trace.as_ref() == Some(trace));
    let trace = Some(path.map_or(NO_TRACE.into(), |(path, _)| path.clone()));
    let loss = Some(to_loss_key(conditions.loss));
    macro_rules! keys {
        ($($key:ident $(: $wrapper:ident)?),*) => {
            LinkKeys { profile: None, tc: None, loss, trace, $($key: Some($($wrapper)?(conditions.$key)),)* }
        };
    }
    direct_keys!(keys)
}

fn to_loss_key(loss: Loss) -> Either<Percent, LossModel> {
    let (some, none) = (|share| Some(Percent(share)), LossModel::default());
    match loss {
        Loss::Independent(share) => Either::Text(Percent(share)),
        Loss::GilbertElliott { p, r, bad, good } => {
            let [p, r, bad, good] = [p, r, bad, good].map(some);
            Either::Nested(LossModel { model: LossModelKind::GilbertElliott, p, r, bad, good, ..none })
        }
        Loss::FourState { p13, p31, p32, p23, p14 } => {
            let [p13, p31, p32, p23, p14] = [p13, p31, p32, p23, p14].map(some);
            Either::Nested(LossModel { model: LossModelKind::FourState, p13, p31, p32, p23, p14, ..none })
        }
    }
}

fn read_loss(loss: &Either<Percent, LossModel>) -> Result<Loss, String> {
    let table = match loss {
        Either::Text(share) => return Ok(Loss::Independent(share.0)),
        Either::Nested(table) => table,
    };
    let share = |key: Option<Percent>| key.map(|share| share.0);
    let (keys, loss): (&[&str], _) = match table.model {
        LossModelKind::GilbertElliott => (
            &["p", "r", "bad", "good"],
            table.p.map(|p| Loss::gilbert_elliott(p.0, [table.r, table.bad, table.good].map(share))),
        ),
        LossModelKind::FourState => (
            &["p13", "p31", "p32", "p23", "p14"],
            table
                .p13
                .map(|p13| Loss::four_state(p13.0, [table.p31, table.p32, table.p23, table.p14].map(share))),
        ),
    };
    match given_keys(table).iter().find(|key| *key != "model" && !keys.contains(&key.as_str())) {
        Some(key) => {
            Err(format!("the {} model has no `{key}`; its keys are {}", table.model, keys.join(", ")))
        }
        None => loss.ok_or_else(|| format!("the {} model needs `{}`", table.model, keys[0])),
    }
}

/// Makes the path absolute.
fn read_trace(path: &mut PathBuf, folder: &Path, traces: &mut Traces) -> Result<Option<Arc<Trace>>, String> {
    if path.as_os_str().eq_ignore_ascii_case(NO_TRACE) {
        return Ok(None);
    }
    *path = folder.join(&*path);
    if !traces.contains_key(path) {
        let trace = text::read(path, MAX_TRACE_MB)?.parse();
        traces.insert(path.clone(), Arc::new(trace.map_err(|why| format!("{}: {why}", path.display()))?));
    }
    Ok(traces.get(path).cloned())
}

/// Mistakes inside the profile's file are reported there.
fn read_profile(
    name: &str,
    folder: &Path,
    traces: &mut Traces,
    problems: &mut Problems,
) -> Result<Conditions, String> {
    let (path, text) = profiles::find(name, folder)?;
    let mut inner = Problems::new(&path.display().to_string(), &text);
    let mut keys: LinkKeys = config::read(&text, &[], &mut inner).unwrap_or_default();
    if keys == LinkKeys::default() && inner.is_empty() {
        return Err(format!("{} sets no conditions; for none, use the profile `perfect`", path.display()));
    }
    if keys.profile.take().is_some() {
        inner.refuse("profile", "one profile cannot name another; copy its keys");
    }
    let layer = Layer::read(&mut keys, "", path.parent().unwrap_or(folder), traces, &mut inner);
    match inner.finish() {
        Ok(remarks) => remarks.into_iter().for_each(|remark| problems.remark(remark)),
        Err(error) => problems.include(error),
    }
    Ok(layer.apply_to(Conditions::default()))
}

/// The conditions of a built-in profile or a profile file, and any remarks on them.
pub fn load_profile(name: &str) -> Result<(Conditions, Vec<String>), ConfigError> {
    let mut problems = Problems::new(name, "");
    let conditions = read_profile(name, Path::new(""), &mut Traces::new(), &mut problems)
        .map_err(ConfigError::unreadable)?;
    Ok((conditions, problems.finish()?))
}
