//! Plain text in columns.

/// A heading, which may have two lines, and how to get a row's cell. A column that is blank in every row is left out.
pub struct Column<'a, R> {
    heading: String,
    is_text: bool,
    cell: Box<dyn Fn(&R) -> String + 'a>,
}

/// Flush left.
pub fn text<'a, R>(heading: &str, cell: impl Fn(&R) -> String + 'a) -> Column<'a, R> {
    Column { heading: heading.to_owned(), is_text: true, cell: Box::new(cell) }
}

/// Flush right.
pub fn figure<'a, R>(heading: &str, cell: impl Fn(&R) -> String + 'a) -> Column<'a, R> {
    Column { is_text: false, ..text(heading, cell) }
}

/// For each column that is not blank: whether it is text, and its heading and then its cells.
pub fn cells<R>(rows: &[R], columns: &[Column<'_, R>]) -> Vec<(bool, Vec<String>)> {
    let cells = columns.iter().map(|column| {
        (
            column.is_text,
            Vec::from_iter(
                [column.heading.clone()].into_iter().chain(rows.iter().map(&column.cell)),
            ),
        )
    });
    cells.filter(|(_, cells)| !cells[1..].iter().all(String::is_empty)).collect()
}

pub fn render<R>(rows: &[R], columns: &[Column<'_, R>]) -> String {
    let mut lines = vec![String::new(); rows.len() + 2];
    for (is_text, cells) in cells(rows, columns) {
        let (above, heading) = cells[0].split_once('\n').unwrap_or(("", &cells[0]));
        let cells = || [above, heading].into_iter().chain(cells[1..].iter().map(String::as_str));
        let width = cells().map(|cell| cell.chars().count()).max().unwrap_or(0);
        for (line, cell) in lines.iter_mut().zip(cells()) {
            *line +=
                &if is_text { format!("{cell:<width$}  ") } else { format!("{cell:>width$}  ") };
        }
    }
    lines
        .iter()
        .map(|line| line.trim_end())
        .skip_while(|line| line.is_empty())
        .collect::<Vec<_>>()
        .join("\n")
}

/// `body`, indented under its heading. It is empty if `body` is.
pub fn section(heading: &str, body: String) -> String {
    let lines = body.lines().map(|line| format!("\n  {line}"));
    if body.is_empty() { String::new() } else { heading.to_owned() + &lines.collect::<String>() }
}

/// Joins those of `parts` that are not empty, with a blank line between each two.
pub fn paragraphs(parts: impl IntoIterator<Item = String>) -> String {
    parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join("\n\n")
}
