//! The `trace` key, which names a file that gives a link's bandwidth over time.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tickline_netem::Trace;

use crate::config::text;

/// The value of `trace` that stands for no trace.
const NO_TRACE: &str = "none";
const MAX_TRACE_MB: u64 = 64;

/// The traces of a config, by absolute path. Each file is read only once.
pub(crate) type Traces = BTreeMap<PathBuf, Arc<Trace>>;

/// Returns the trace that a `trace` key names, or `None` for "none". It also makes `path` absolute.
pub(super) fn read_trace(
    path: &mut PathBuf,
    folder: &Path,
    traces: &mut Traces,
) -> Result<Option<Arc<Trace>>, String> {
    if path.as_os_str().eq_ignore_ascii_case(NO_TRACE) {
        return Ok(None);
    }
    *path = folder.join(&*path);
    if !traces.contains_key(path) {
        let text = text::read(path, MAX_TRACE_MB)?;
        let trace = text.parse().map_err(|error| format!("{}: {error}", path.display()))?;
        traces.insert(path.clone(), Arc::new(trace));
    }
    Ok(traces.get(path).cloned())
}

/// Returns the value of the `trace` key that gives this trace.
pub(super) fn to_trace_key(trace: Option<&Arc<Trace>>, traces: &Traces) -> PathBuf {
    match traces.iter().find(|(_, known)| trace == Some(known)) {
        Some((path, _)) => path.clone(),
        None => NO_TRACE.into(),
    }
}
