//! What the two ends of a connection between relays have in common.

use std::io;
use std::time::Duration;

use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpStream, UnixStream};

pub const HANDSHAKE_LIMIT: Duration = Duration::from_secs(2);
/// The far relay sends this byte when it has reached the process. The link's own bytes follow.
pub const JOINED: u8 = 1;
/// The pause after a failure to accept, as when descriptors have run out.
pub const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// Long enough for an idle connection to lose one probe.
const SILENCE_LIMIT: Duration = Duration::from_millis(2500);
const PROBE_INTERVAL: Duration = Duration::from_secs(1);
/// The most that is read before it has been written on, in each direction.
const BUFFER_BYTES: usize = 64 << 10;

pub fn tune(stream: &TcpStream) -> io::Result<()> {
    let socket = SockRef::from(stream);
    let probes = TcpKeepalive::new().with_time(PROBE_INTERVAL).with_interval(PROBE_INTERVAL);
    socket.set_tcp_nodelay(true)?;
    socket.set_tcp_keepalive(&probes)?;
    // Without backing off, a quiet connection resumes soon after a short outage.
    socket.set_tcp_thin_linear_timeouts(true)?;
    socket.set_tcp_user_timeout(Some(SILENCE_LIMIT))
}

/// Copies both ways until either side ends. The link's owners see that, and start afresh.
pub async fn carry(mut local: UnixStream, remote: impl AsyncRead + AsyncWrite) {
    let (from_local, to_local) = local.split();
    let (from_remote, to_remote) = tokio::io::split(remote);
    tokio::select! {
        () = copy(from_local, to_remote) => {}
        () = copy(from_remote, to_local) => {}
    }
}

/// Ends only with `source`. A broken `sink` ends the other direction, once that has passed on
/// its last words.
async fn copy(mut source: impl AsyncRead + Unpin, mut sink: impl AsyncWrite + Unpin) {
    let mut buffer = Vec::with_capacity(BUFFER_BYTES);
    let mut is_open = true;
    while let Ok(1..) = source.read_buf(&mut buffer).await {
        is_open = is_open && sink.write_all(&buffer).await.is_ok() && sink.flush().await.is_ok();
        buffer.clear();
    }
}
