//! Delays from a table of round trips between regions.

use std::path::Path;
use std::time::Duration;

use crate::config::values::{Spelled, Time, suggest};
use crate::config::{Config, Either, Problems, RoundTrips, text};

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

fn same(one: &str, other: &str) -> bool {
    one.trim().chars().flat_map(char::to_lowercase).eq(other.trim().chars().flat_map(char::to_lowercase))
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

/// A matrix with regions along the top and down the side. A bare number is in milliseconds, as `ping` prints it.
fn parse_table(text: &str) -> Result<RoundTrips, String> {
    let is_content =
        |line: &str| !line.trim().is_empty() && !line.starts_with('#') && !line.starts_with("sep=");
    let heading = text.lines().find(|line| is_content(line)).unwrap_or_default();
    let delimiter = [b'\t', b';', b',']
        .into_iter()
        .max_by_key(|mark| heading.bytes().filter(|byte| byte == mark).count());
    let content: Vec<&str> = text.lines().map(|line| if is_content(line) { line } else { " " }).collect();
    let content = content.join("\n");
    let mut reader = csv::ReaderBuilder::new()
        .delimiter(delimiter.unwrap_or(b','))
        .has_headers(false)
        .flexible(true)
        .trim(csv::Trim::All)
        .from_reader(content.as_bytes());
    // Spreadsheets that separate cells with semicolons write a decimal comma.
    let is_decimal =
        |[before, mark, after]: &[u8; 3]| before.is_ascii_digit() && *mark == b',' && after.is_ascii_digit();
    let has_decimal_commas = delimiter == Some(b';') && content.as_bytes().array_windows().any(is_decimal);
    let (mut table, mut columns) = (RoundTrips::new(), None);
    for record in reader.records() {
        let record = record.map_err(|error| error.to_string())?;
        let line = record.position().map_or(0, csv::Position::line);
        if record.iter().all(str::is_empty) {
            continue;
        }
        let Some(columns) = &columns else {
            columns = Some(record);
            continue;
        };
        if table.keys().any(|name| same(name, &record[0])) {
            return Err(format!(
                "line {line}: \"{}\" has a second row; give a matrix, with one row for each region",
                &record[0]
            ));
        }
        let row = table.entry(record[0].to_owned()).or_default();
        for (index, cell) in record.iter().enumerate().skip(1).filter(|(_, cell)| !["", "-"].contains(cell)) {
            let to = columns.get(index).filter(|name| !name.is_empty());
            let to = to.ok_or_else(|| {
                format!("line {line} has more cells than the first line has regions; start any title with #")
            })?;
            if has_decimal_commas && cell.contains('.') {
                return Err(format!(
                    "line {line}: the point in \"{cell}\" is ambiguous beside decimal commas; write it without one"
                ));
            }
            let cell = if has_decimal_commas { cell.replace(',', ".") } else { cell.to_owned() };
            let unit = if cell.ends_with(|last: char| last.is_ascii_digit()) { "ms" } else { "" };
            let time = Time::read(&format!("{cell}{unit}")).map_err(|why| format!("line {line}: {why}"))?;
            if row.insert(to.to_owned(), time).is_some() {
                return Err(format!("\"{to}\" has a second column"));
            }
        }
    }
    if table.values().all(|row| row.is_empty()) {
        return Err(
            "it has no round trips; give a matrix with regions along the top and down the side".into()
        );
    }
    Ok(table)
}

#[cfg(test)]
mod tests {
    use super::parse_table;

    #[test]
    fn a_table_reads_the_same_from_any_spreadsheet() {
        let plain = parse_table(",eu,us\neu,,135.9\nus,136,\n").unwrap();
        assert_eq!(plain["eu"]["us"].to_string(), "135.9ms");
        for text in [
            "sep=;\nfrom;eu;us\n\neu;-;135,9\nus;136;\n;;",
            "# pings\nto\teu\tus\n\"eu\"\t\t 135.9 ms\nus\t0.136s",
        ] {
            assert_eq!(parse_table(text).as_ref(), Ok(&plain), "{text}");
        }
        assert!(parse_table(";a;b\na;2,5;1.210").unwrap_err().contains("ambiguous"));
        assert!(parse_table(",eu\n\nus,1,2").unwrap_err().contains("line 3"));
    }
}
