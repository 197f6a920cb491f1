//! A table of round trips, as a spreadsheet saves it.

use std::collections::HashSet;

use icu_normalizer::DecomposingNormalizerBorrowed;

use crate::config::RoundTrips;
use crate::config::values::{TextValue, Time};

/// One spelling for a name in any letter case, and whichever way its accents are encoded.
pub(super) fn normalize_name(name: &str) -> String {
    DecomposingNormalizerBorrowed::new_nfd().normalize(name.trim()).to_lowercase()
}

/// A matrix with regions along the top and down the side. A bare number is in milliseconds, as `ping` prints it.
pub(super) fn parse_table(text: &str) -> Result<RoundTrips, String> {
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
    let mut rows_seen = HashSet::new();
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
        if record[0].is_empty() {
            return Err(format!("line {line} has no region in its first cell"));
        }
        if !rows_seen.insert(normalize_name(&record[0])) {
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
        assert!(parse_table(",eu\n,1").unwrap_err().contains("line 2 has no region"));
        assert!(parse_table(",a,b\neu,1,\nEU,,2").unwrap_err().contains("line 3: \"EU\" has a second row"));
    }
}
