//! Columns that line up in a terminal, whatever the width of their letters.

use std::fmt;

use unicode_width::UnicodeWidthStr;

/// A wider cell pushes the rest of its own row aside, and leaves the other rows as they are.
pub(crate) const MAX_COLUMN_WIDTH: usize = 48;

/// Of the columns after the first.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Align {
    Left,
    Right,
}

/// Its cells must be [escaped](crate::terminal::escape) already.
pub(crate) struct Table {
    align: Align,
    left_columns: usize,
    rows: Vec<Vec<String>>,
    widths: Vec<usize>,
}

impl Table {
    pub(crate) fn new(align: Align) -> Self {
        Self { align, left_columns: 1, rows: Vec::new(), widths: Vec::new() }
    }

    /// Puts more columns than the first to the left.
    pub(crate) fn with_left_columns(self, left_columns: usize) -> Self {
        Self { left_columns, ..self }
    }

    pub(crate) fn add(&mut self, cells: impl IntoIterator<Item = String>) {
        let cells: Vec<String> = cells.into_iter().collect();
        self.widths.resize(self.widths.len().max(cells.len()), 0);
        for (width, cell) in self.widths.iter_mut().zip(&cells) {
            if cell.width() <= MAX_COLUMN_WIDTH {
                *width = cell.width().max(*width);
            }
        }
        self.rows.push(cells);
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for row in &self.rows {
            let mut line = String::new();
            for (column, cell) in row.iter().enumerate() {
                let padding = " ".repeat(self.widths[column].saturating_sub(cell.width()));
                if column < self.left_columns || self.align == Align::Left {
                    line += &format!("{cell}{padding}  ");
                } else {
                    line += &format!("{padding}{cell}  ");
                }
            }
            writeln!(f, "{}", line.trim_end())?;
        }
        Ok(())
    }
}
