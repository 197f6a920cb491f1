//! Laying out rows of text in aligned columns.

use super::escape_control_characters;

struct Column {
    width: usize,
    is_numeric: bool,
}

impl Column {
    fn measure(rows: &[Vec<String>], index: usize) -> Self {
        let cells: Vec<&String> = rows.iter().filter_map(|row| row.get(index)).collect();
        Self {
            width: cells.iter().map(|cell| cell.chars().count()).max().unwrap_or(0),
            is_numeric: cells.iter().skip(1).all(|cell| cell.is_empty() || starts_like_a_number(cell)),
        }
    }

    fn pad(&self, cell: &str) -> String {
        let width = self.width;
        if self.is_numeric { format!("{cell:>width$}") } else { format!("{cell:width$}") }
    }
}

fn starts_like_a_number(cell: &str) -> bool {
    cell.starts_with(|first: char| first.is_ascii_digit() || "+-".contains(first))
}

/// The first row is the heading. A column whose other cells start with a digit or a sign is aligned to the right.
pub(crate) fn table(rows: &[Vec<String>]) -> String {
    let escape_row = |row: &Vec<String>| row.iter().map(|cell| escape_control_characters(cell)).collect();
    let rows: Vec<Vec<String>> = rows.iter().map(escape_row).collect();
    let column_count = rows.first().map_or(0, Vec::len);
    let columns: Vec<Column> = (0..column_count).map(|index| Column::measure(&rows, index)).collect();
    let mut text = String::new();
    for row in &rows {
        let cells: Vec<String> = row.iter().zip(&columns).map(|(cell, column)| column.pad(cell)).collect();
        text += cells.join("  ").trim_end();
        text.push('\n');
    }
    text
}
