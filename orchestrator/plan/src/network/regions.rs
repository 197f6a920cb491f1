//! Works out the delays of links from a table of round trips between regions.

use std::collections::{BTreeSet, HashMap};
use std::path::Path;
use std::time::Duration;

use super::pairs::all_pairs;
use super::round_trips::{doubts, normalize_name, parse_table};
use crate::config::{Config, Either, Problems, RoundTrips, suggest, text};
use crate::limits::MAX_CONFIG_MB;

const ROUND_TRIPS_KEY: &str = "network.round_trips";
const REGIONS_KEY: &str = "cluster.regions";

/// The region in which one node is placed.
struct Region<'a> {
    /// The name as the user wrote it, for messages.
    name: &'a str,
    normalized_name: String,
}

/// A table of round trips, by the normalized names of the two regions.
struct RoundTripIndex(HashMap<String, HashMap<String, Duration>>);

impl RoundTripIndex {
    fn new(table: &RoundTrips) -> Result<Self, String> {
        let mut rows: HashMap<String, HashMap<String, Duration>> = HashMap::new();
        for (from, given_row) in table {
            let row = rows.entry(normalize_name(from)).or_default();
            for (to, time) in given_row {
                if row.insert(normalize_name(to), time.0).is_some() {
                    return Err(format!("the round trip from \"{from}\" to \"{to}\" is given twice"));
                }
            }
        }
        Ok(Self(rows))
    }

    /// Returns half of the round trip. One entry serves both directions, unless each direction has its own.
    fn one_way_delay(&self, from: &Region, to: &Region) -> Option<Duration> {
        let round_trip = self.entry(from, to).or_else(|| self.entry(to, from))?;
        Some(round_trip / 2)
    }

    fn entry(&self, from: &Region, to: &Region) -> Option<Duration> {
        self.0.get(&from.normalized_name)?.get(&to.normalized_name).copied()
    }
}

/// Returns the one-way delay of each link for which the table gives one, in the order of [`all_pairs`].
pub(super) fn delays(
    config: &mut Config,
    nodes: u16,
    folder: &Path,
    problems: &mut Problems,
) -> Vec<Option<Duration>> {
    let mut delays = vec![None; usize::from(nodes).pow(2)];
    inline_table_file(config, folder, problems);
    let Some((names, table)) = regions_and_table(config, problems) else { return delays };
    let Some(index) = problems.ok_or_refuse(ROUND_TRIPS_KEY, RoundTripIndex::new(table)) else {
        return delays;
    };
    let region_of = place_nodes(names, nodes);
    let used: Vec<&str> = region_of.iter().map(|region| region.name).collect();
    for remark in doubts(table, &used) {
        problems.remark(remark);
    }
    for ((from, to), delay) in all_pairs(nodes).zip(&mut delays) {
        let from = &region_of[usize::from(from)];
        let to = &region_of[usize::from(to)];
        *delay = index.one_way_delay(from, to);
        if delay.is_none() && from.normalized_name != to.normalized_name {
            problems.refuse(REGIONS_KEY, explain_missing_entry(table, from.name, to.name));
            break;
        }
    }
    delays
}

/// Replaces the path of a file by the table in that file, so that the config no longer depends on it.
fn inline_table_file(config: &mut Config, folder: &Path, problems: &mut Problems) {
    if let Some(Either::Text(path)) = &config.network.round_trips {
        let table = read_table_file(&folder.join(path), problems);
        let table = problems.ok_or_refuse(ROUND_TRIPS_KEY, table);
        config.network.round_trips = table.map(Either::Nested);
    }
}

fn read_table_file(path: &Path, problems: &mut Problems) -> Result<RoundTrips, String> {
    let text = text::read(path, MAX_CONFIG_MB)?;
    let with_path = |message: String| format!("{}: {message}", path.display());
    let (table, remarks) = parse_table(&text).map_err(with_path)?;
    for remark in remarks {
        problems.remark(with_path(remark));
    }
    Ok(table)
}

/// Returns the names of the regions and their table, if the config has both. One without the other is refused.
fn regions_and_table<'a>(
    config: &'a Config,
    problems: &mut Problems,
) -> Option<(&'a [String], &'a RoundTrips)> {
    if !problems.is_valid(ROUND_TRIPS_KEY) || !problems.is_valid(REGIONS_KEY) {
        return None;
    }
    if config.cluster.regions.is_none() && config.network.round_trips.is_none() {
        return None;
    }
    let names = config.cluster.regions.as_deref().unwrap_or_default();
    if names.is_empty() {
        problems.refuse(ROUND_TRIPS_KEY, "no node is in any region; list them in cluster.regions");
        return None;
    }
    let Some(Either::Nested(table)) = &config.network.round_trips else {
        problems.refuse(REGIONS_KEY, "regions need a table of round trips; add [network.round_trips]");
        return None;
    };
    Some((names, table))
}

/// Returns the region of each node. The nodes are placed in the regions in turn.
fn place_nodes(names: &[String], nodes: u16) -> Vec<Region<'_>> {
    let in_turn = names.iter().cycle().take(nodes.into());
    in_turn.map(|name| Region { name: name.trim(), normalized_name: normalize_name(name) }).collect()
}

fn explain_missing_entry(table: &RoundTrips, from: &str, to: &str) -> String {
    let mut known = BTreeSet::new();
    for (name, row) in table {
        known.insert(name.as_str());
        known.extend(row.keys().map(String::as_str));
    }
    let known: Vec<&str> = known.into_iter().collect();
    for region in [from, to] {
        let is_known = known.iter().any(|name| normalize_name(name) == normalize_name(region));
        if !is_known {
            return format!(
                "the table of round trips has no region \"{region}\"; {}",
                suggest(region, &known)
            );
        }
    }
    format!("the table has no round trip between \"{from}\" and \"{to}\"; add one")
}
