//! Delays from a table of round trips between regions.

use std::path::Path;
use std::time::Duration;

use super::round_trips::{parse_table, same};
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
        let table = text::read(&path, super::MOST_CONFIG_MB)
            .and_then(|text| parse_table(&text).map_err(|why| format!("{}: {why}", path.display())));
        config.network.round_trips =
            table.map_err(|why| problems.refuse(TABLE, why)).ok().map(Either::Nested);
    }
    let (regions, table) = match (&config.cluster.regions, &config.network.round_trips) {
        _ if !problems.is_sound(TABLE) || !problems.is_sound(REGIONS) => return delays,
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
    let region = |node: usize| regions[node % regions.len()].trim();
    for (link, delay) in delays.iter_mut().enumerate() {
        let from = region(link / usize::from(nodes));
        let to = region(link % usize::from(nodes));
        *delay =
            look_up(table, from, to).or_else(|| look_up(table, to, from)).map(|round_trip| round_trip / 2);
        if delay.is_none() && !same(from, to) {
            problems.refuse(REGIONS, missing(table, from, to));
            break;
        }
    }
    delays
}

fn look_up(table: &RoundTrips, from: &str, to: &str) -> Option<Duration> {
    let (_, row) = table.iter().find(|(name, _)| same(name, from))?;
    row.iter().find(|(name, _)| same(name, to)).map(|(_, time)| time.0)
}

fn missing(table: &RoundTrips, from: &str, to: &str) -> String {
    let mut known: Vec<&str> =
        table.iter().flat_map(|(name, row)| row.keys().chain([name])).map(String::as_str).collect();
    known.sort_unstable();
    known.dedup();
    match [from, to].into_iter().find(|region| !known.iter().any(|name| same(name, region))) {
        Some(region) => {
            format!("the table of round trips has no region \"{region}\"; {}", suggest(region, &known))
        }
        None => format!("the table has no round trip between \"{from}\" and \"{to}\"; add one"),
    }
}
