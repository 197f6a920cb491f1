//! Notices what is valid in a table of round trips, but is probably not what its author meant.

use std::collections::BTreeMap;

use super::cells::normalize_name;
use crate::config::{RoundTrips, closest};

/// Names as they were written, by their normalized form.
type Names<'a> = BTreeMap<String, &'a str>;

/// Returns remarks about the entries of the regions that the cluster uses.
pub(crate) fn doubts(table: &RoundTrips, regions: &[&str]) -> Vec<String> {
    let used = names(regions.iter().copied());
    let mut remarks = misspellings(table, &used);
    remarks.extend(zeros(table, &used));
    remarks
}

fn names<'a>(written: impl Iterator<Item = &'a str>) -> Names<'a> {
    written.map(|name| (normalize_name(name), name)).collect()
}

/// A region with no row takes its times from its column, and the other way round. That would hide a misspelled name.
fn misspellings(table: &RoundTrips, used: &Names) -> Vec<String> {
    let rows = names(table.iter().filter(|(_, row)| !row.is_empty()).map(|(name, _)| name.as_str()));
    let columns = names(table.values().flat_map(BTreeMap::keys).map(String::as_str));
    // Half a matrix rightly has a region with no row and another with no column, so there only a like name counts.
    let is_whole_matrix = table
        .iter()
        .any(|(from, row)| row.keys().any(|to| table.get(to).is_some_and(|back| back.contains_key(from))));
    let mut remarks = Vec::new();
    for (side, own, opposite) in [("row", &rows, &columns), ("column", &columns, &rows)] {
        let is_stray = |key: &&String| !opposite.contains_key(*key) && !used.contains_key(*key);
        let strays: Vec<&str> = own.keys().filter(is_stray).map(String::as_str).collect();
        for (key, region) in used.iter().filter(|(key, _)| !own.contains_key(*key)) {
            let only_stray = strays.first().copied().filter(|_| is_whole_matrix && strays.len() == 1);
            if let Some(stray) = closest(key, &strays).or(only_stray) {
                remarks.push(format!(
                    "the table of round trips has a {side} \"{}\" and no {side} \"{region}\", so one time serves \
                     both directions; correct the name if it is misspelled",
                    own[stray]
                ));
            }
        }
    }
    remarks
}

/// Tools write a zero where they have no measurement. Each region gets one remark at most.
fn zeros(table: &RoundTrips, used: &Names) -> Vec<String> {
    let mut zeros_by_region: BTreeMap<&str, Vec<&str>> = BTreeMap::new();
    for (from, row) in table {
        let Some(&from) = used.get(&normalize_name(from)) else { continue };
        for (to, _) in row.iter().filter(|(_, time)| time.0.is_zero()) {
            if let Some(&to) = used.get(&normalize_name(to))
                && to != from
            {
                zeros_by_region.entry(to).or_default().push(from);
            }
        }
    }
    let remark = |(to, sources): (&str, Vec<&str>)| {
        format!(
            "the region \"{to}\" looks unmeasured: its round trip from \"{}\" is 0ms; give the real time",
            sources.join("\" and \"")
        )
    };
    zeros_by_region.into_iter().map(remark).collect()
}
