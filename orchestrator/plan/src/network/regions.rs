//! Delays from a table of round trips between regions.

use std::collections::HashMap;
use std::path::Path;
use std::time::Duration;

use super::round_trips::{normalize_name, parse_table};
use crate::config::{Config, Either, Problems, RoundTrips, suggest, text};

const TABLE: &str = "network.round_trips";
const REGIONS: &str = "cluster.regions";

/// The one-way delay of each link, where the table gives one. A table in a file is moved into the config.
pub(super) fn delays(
    config: &mut Config,
    nodes: u16,
    folder: &Path,
    problems: &mut Problems,
) -> Vec<Option<Duration>> {
    let mut delays = vec![None; usize::from(nodes).pow(2)];
    if let Some(Either::Text(path)) = &config.network.round_trips {
        let path = folder.join(path);
        let table = text::read(&path, crate::limits::MAX_CONFIG_MB)
            .and_then(|text| parse_table(&text).map_err(|why| format!("{}: {why}", path.display())));
        config.network.round_trips =
            table.map_err(|why| problems.refuse(TABLE, why)).ok().map(Either::Nested);
    }
    let (regions, table) = match (&config.cluster.regions, &config.network.round_trips) {
        _ if !problems.is_valid(TABLE) || !problems.is_valid(REGIONS) => return delays,
        (None, None) => return delays,
        (Some(regions), Some(Either::Nested(table))) if !regions.is_empty() => (regions, table),
        (Some(regions), _) if !regions.is_empty() => {
            problems.refuse(REGIONS, "regions need a table of round trips; add [network.round_trips]");
            return delays;
        }
        _ => {
            problems.refuse(TABLE, "no node is in any region; list them in cluster.regions");
            return delays;
        }
    };
    let Ok(round_trips) = by_pair(table).map_err(|why| problems.refuse(TABLE, why)) else { return delays };
    let look_up = |from: &str, to: &str| round_trips.get(from)?.get(to).copied();
    let placed = regions.iter().cycle().take(nodes.into());
    let placed: Vec<_> = placed.map(|name| (name.trim(), normalize_name(name))).collect();
    for (link, delay) in delays.iter_mut().enumerate() {
        let (from_name, from) = &placed[link / placed.len()];
        let (to_name, to) = &placed[link % placed.len()];
        *delay = look_up(from, to).or_else(|| look_up(to, from)).map(|round_trip| round_trip / 2);
        if delay.is_none() && from != to {
            problems.refuse(REGIONS, missing(table, from_name, to_name));
            break;
        }
    }
    delays
}

/// The table under folded names.
fn by_pair(table: &RoundTrips) -> Result<HashMap<String, HashMap<String, Duration>>, String> {
    let mut rows: HashMap<String, HashMap<String, Duration>> = HashMap::new();
    for (from, given) in table {
        let row = rows.entry(normalize_name(from)).or_default();
        for (to, time) in given {
            if row.insert(normalize_name(to), time.0).is_some() {
                return Err(format!("the round trip from \"{from}\" to \"{to}\" is given twice"));
            }
        }
    }
    Ok(rows)
}

fn missing(table: &RoundTrips, from: &str, to: &str) -> String {
    let mut known: Vec<&str> =
        table.iter().flat_map(|(name, row)| row.keys().chain([name])).map(String::as_str).collect();
    known.sort_unstable();
    known.dedup();
    match [from, to]
        .into_iter()
        .find(|region| !known.iter().any(|name| normalize_name(name) == normalize_name(region)))
    {
        Some(region) => {
            format!("the table of round trips has no region \"{region}\"; {}", suggest(region, &known))
        }
        None => format!("the table has no round trip between \"{from}\" and \"{to}\"; add one"),
    }
}
