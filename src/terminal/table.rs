//! Rows in columns.

use super::harmless;

/// The first row is the heading. A column whose cells start with a digit or a sign is set to the right.
pub(crate) fn table(rows: &[Vec<String>]) -> String {
    let rows: Vec<Vec<String>> =
        rows.iter().map(|row| row.iter().map(|cell| harmless(cell)).collect()).collect();
    let column = |index: usize| rows.iter().filter_map(move |row| row.get(index));
    let is_figure = |cell: &String| {
        cell.is_empty() || cell.starts_with(|first: char| first.is_ascii_digit() || "+-".contains(first))
    };
    let layout = |index| {
        (
            column(index).map(|cell| cell.chars().count()).max().unwrap_or(0),
            column(index).skip(1).all(is_figure),
        )
    };
    let layouts: Vec<_> = (0..rows.first().map_or(0, Vec::len)).map(layout).collect();
    let line = |row: &Vec<String>| {
        let cells = row.iter().zip(&layouts).map(|(cell, (width, right))| {
            if *right { format!("{cell:>width$}") } else { format!("{cell:width$}") }
        });
        format!("{}\n", cells.collect::<Vec<_>>().join("  ").trim_end())
    };
    rows.iter().map(line).collect()
}
