//! Parses a table of round trips, as a spreadsheet saves it.

use std::collections::{BTreeMap, HashSet};

use csv::{Position, ReaderBuilder, StringRecord, Trim};

use super::cells::{is_blank, normalize_name, parse_time};
use crate::config::RoundTrips;
use crate::config::values::Time;

const NO_ROUND_TRIPS: &str =
    "it has no round trips; give a matrix with regions along the top and down the side";

/// How the rows under a heading are read.
struct Columns<'a> {
    heading: &'a StringRecord,
    /// The positions of the columns that hold text, such as notes, and are passed over.
    text_columns: HashSet<usize>,
    has_decimal_commas: bool,
}

/// Parses a matrix with regions along the top and down the side.
pub(super) fn parse(text: &str, remarks: &mut Vec<String>) -> Result<RoundTrips, String> {
    let (delimiter, records) = split_records(&blank_out_comments(text))?;
    let heading_index = find_heading(&records).ok_or(NO_ROUND_TRIPS)?;
    let heading = &records[heading_index];
    let rows = &records[heading_index + 1..];
    if heading_index > 0 {
        let line = line_number(heading);
        remarks
            .push(format!("the title above line {line} is not read, and numbers are taken as milliseconds"));
    }
    let text_columns = find_text_columns(heading, rows);
    if !text_columns.is_empty() {
        let named = heading.iter().enumerate().filter(|(column, _)| text_columns.contains(column));
        let names: Vec<&str> = named.map(|(_, name)| name).take(10).collect();
        remarks.push(format!("columns of text are not read: \"{}\"", names.join("\", \"")));
    }
    // Spreadsheets that separate cells with semicolons write a decimal comma.
    let has_decimal_commas =
        delimiter == b';' && rows.iter().flat_map(values).any(|cell| cell.contains(',') && is_time(cell));
    let table = parse_rows(rows, &Columns { heading, text_columns, has_decimal_commas })?;
    if table.values().all(BTreeMap::is_empty) {
        return Err(NO_ROUND_TRIPS.into());
    }
    Ok(table)
}

/// Whether a line is part of the matrix. A blank line, a comment and Excel's `sep=` line are not.
fn is_content(line: &str) -> bool {
    !line.trim().is_empty() && !line.starts_with('#') && !line.starts_with("sep=")
}

/// Replaces each line that is not part of the matrix by a space, so that the other lines keep their numbers.
fn blank_out_comments(text: &str) -> String {
    let lines: Vec<&str> = text.lines().map(|line| if is_content(line) { line } else { " " }).collect();
    lines.join("\n")
}

/// Returns the delimiter that yields the most times, and the records that are not empty. A tie goes to the later
/// delimiter in the list, because a comma may also be part of a number.
fn split_records(content: &str) -> Result<(u8, Vec<StringRecord>), String> {
    let mut best = (b',', Vec::new());
    let mut most_times = 0;
    for delimiter in *b",;\t" {
        let reader = ReaderBuilder::new()
            .delimiter(delimiter)
            .has_headers(false)
            .flexible(true)
            .trim(Trim::All)
            .from_reader(content.as_bytes());
        let records: Result<Vec<_>, _> = reader.into_records().collect();
        let mut records = records.map_err(|error| error.to_string())?;
        records.retain(|record| !record.iter().all(str::is_empty));
        let times = records.iter().flat_map(values).filter(|cell| is_time(cell)).count();
        if times >= most_times.max(1) {
            most_times = times;
            best = (delimiter, records);
        }
    }
    Ok(best)
}

/// Returns the cells after the first, without the blank ones.
fn values(record: &StringRecord) -> impl Iterator<Item = &str> {
    record.iter().skip(1).filter(|cell| !is_blank(cell))
}

/// Whether a cell is a time, with either a decimal point or a decimal comma.
fn is_time(cell: &str) -> bool {
    parse_time(&cell.replace(',', ".")).is_ok()
}

/// Returns the position of the heading, which is the last record with several cells before the first row. A row has
/// a time, or starts with a region of the heading.
fn find_heading(records: &[StringRecord]) -> Option<usize> {
    let mut heading = None;
    let mut regions = HashSet::new();
    for (index, record) in records.iter().enumerate() {
        let is_row = values(record).any(is_time) || regions.contains(&normalize_name(&record[0]));
        if heading.is_some() && is_row {
            break;
        }
        if values(record).next().is_some() {
            heading = Some(index);
            regions = values(record).map(normalize_name).collect();
        }
    }
    heading
}

/// Returns the columns in which text is at least as common as times. A column that is named after a row is never
/// among them, so that a mistake in a region's times is reported.
fn find_text_columns(heading: &StringRecord, rows: &[StringRecord]) -> HashSet<usize> {
    let regions: HashSet<String> = rows.iter().map(|row| normalize_name(&row[0])).collect();
    let mut texts = vec![0; heading.len()];
    let mut times = vec![0; heading.len()];
    for row in rows {
        for (column, cell) in row.iter().enumerate().take(heading.len()).skip(1) {
            // A negative number is a mistake to report, and not text.
            if is_time(cell.trim_start_matches('-')) {
                times[column] += 1;
            } else if !is_blank(cell) {
                texts[column] += 1;
            }
        }
    }
    let is_text = |column: &usize| {
        texts[*column] >= times[*column].max(1) && !regions.contains(&normalize_name(&heading[*column]))
    };
    (1..heading.len()).filter(is_text).collect()
}

fn line_number(record: &StringRecord) -> u64 {
    record.position().map_or(0, Position::line)
}

fn parse_rows(rows: &[StringRecord], columns: &Columns) -> Result<RoundTrips, String> {
    let mut table = RoundTrips::new();
    let mut regions_seen = HashSet::new();
    for record in rows {
        let line = line_number(record);
        let region = &record[0];
        if region.is_empty() {
            return Err(format!("line {line} has no region in its first cell"));
        }
        if !regions_seen.insert(normalize_name(region)) {
            return Err(format!(
                "line {line}: \"{region}\" has a second row; give a matrix, with one row for each region"
            ));
        }
        table.insert(region.to_owned(), parse_row(record, columns)?);
    }
    Ok(table)
}

/// Returns the round trips of one row, by the region at the top of each column.
fn parse_row(record: &StringRecord, columns: &Columns) -> Result<BTreeMap<String, Time>, String> {
    let line = line_number(record);
    let mut row = BTreeMap::new();
    for (column, cell) in record.iter().enumerate().skip(1) {
        if is_blank(cell) || columns.text_columns.contains(&column) {
            continue;
        }
        let to = columns.heading.get(column).unwrap_or_default();
        if to.is_empty() {
            let heading_line = line_number(columns.heading);
            return Err(format!(
                "line {line} has more cells than line {heading_line} has regions; start any title with #"
            ));
        }
        let time =
            parse_cell(cell, columns.has_decimal_commas).map_err(|error| format!("line {line}: {error}"))?;
        if row.insert(to.to_owned(), time).is_some() {
            return Err(format!("\"{to}\" has a second column"));
        }
    }
    Ok(row)
}

fn parse_cell(cell: &str, has_decimal_commas: bool) -> Result<Time, String> {
    if !has_decimal_commas {
        return parse_time(cell);
    }
    if cell.contains('.') {
        return Err(format!(
            "the point in \"{cell}\" is ambiguous beside decimal commas; write it without one"
        ));
    }
    parse_time(&cell.replace(',', "."))
}

#[cfg(test)]
mod tests {
    use crate::config::RoundTrips;

    fn parse_table(text: &str) -> Result<RoundTrips, String> {
        super::parse(text, &mut Vec::new())
    }

    #[test]
    fn a_table_reads_the_same_from_any_spreadsheet() {
        let expected = parse_table(",eu,us\neu,,135.9\nus,136,\n").unwrap();
        assert_eq!(expected["eu"]["us"].to_string(), "135.9ms");
        for text in [
            "sep=;\nfrom;eu;us\n\neu;-;135,9\nus;136;\n;;",
            "# pings\nto\teu\tus\n\"eu\"\t\t 135.9 ms\nus\t0.136s",
        ] {
            assert_eq!(parse_table(text).as_ref(), Ok(&expected), "{text}");
        }
        assert!(parse_table(";a;b\na;2,5;1.210").unwrap_err().contains("ambiguous"));
        assert!(parse_table(",eu\n\nus,1,2").unwrap_err().contains("line 3"));
        assert!(parse_table(",eu\n,1").unwrap_err().contains("line 2 has no region"));
        assert!(parse_table(",a,b\neu,1,\nEU,,2").unwrap_err().contains("line 3: \"EU\" has a second row"));
    }
}
