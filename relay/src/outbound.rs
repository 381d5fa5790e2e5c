//! Stands in for another node's processes, and carries what is sent to them to that node's relay.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;
use std::{fs, io};

use anyhow::{Context, ensure};
use ipc::Site;
use oper::Node;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpSocket, TcpStream, UnixListener, UnixStream};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;

use crate::cluster::name_of;
use crate::complaints::Complaints;
use crate::tunnel::{self, ACCEPT_PAUSE, HANDSHAKE_LIMIT, JOINED};
use crate::{Member, tls};

/// TCP repeats a lost SYN only after a second, so attempts overlap, this far apart.
const DIAL_INTERVAL: Duration = Duration::from_millis(200);
const DIAL_LIMIT: Duration = Duration::from_secs(1);
/// The pause after a failure, such as a relay that is being restarted.
const RETRY_PAUSE: Duration = Duration::from_millis(100);
/// More than ZeroMQ sends before it is answered.
const GREETING_LIMIT: u64 = 1024;

/// The way to one process of another node.
struct Route {
    from: SocketAddr,
    to: SocketAddr,
    node: Node,
    connector: TlsConnector,
    complaints: Arc<Complaints>,
}

/// Starts a listener for each process of `node`.
pub fn listen(
    site: &Site,
    member: &Member,
    node: Node,
    listeners: &mut JoinSet<anyhow::Result<()>>,
) -> anyhow::Result<()> {
    let complaints = Arc::new(Complaints::default());
    let mut from = member.address();
    from.set_port(0);
    for process in tls::servers() {
        let path = site.socket_path(node, process);
        // The last relay has left its socket behind.
        let _ = fs::remove_file(&path);
        let listener = UnixListener::bind(&path)
            .with_context(|| format!("cannot stand in for {process} on {node}"))?;
        let (to, connector) =
            (member.cluster.address(node), tls::connector(&member.keys, process)?);
        let route = Route { from, to, node, connector, complaints: complaints.clone() };
        listeners.spawn(Arc::new(route).serve(listener));
    }
    Ok(())
}

impl Route {
    async fn serve(self: Arc<Self>, listener: UnixListener) -> anyhow::Result<()> {
        loop {
            match listener.accept().await {
                Ok((local, _)) => _ = tokio::spawn(self.clone().forward(local)),
                Err(_) => sleep(ACCEPT_PAUSE).await,
            }
        }
    }

    async fn forward(self: Arc<Self>, mut local: UnixStream) {
        let mut greeting = Vec::new();
        let mut caller = (&mut local).take(GREETING_LIMIT);
        let departure = async { while let Ok(1..) = caller.read_buf(&mut greeting).await {} };
        let mut remote = tokio::select! {
            remote = self.reach() => remote,
            () = departure => return,
        };
        if remote.write_all(&greeting).await.is_ok() && remote.flush().await.is_ok() {
            tunnel::carry(local, remote).await;
        }
    }

    async fn reach(&self) -> TlsStream<TcpStream> {
        loop {
            match self.try_to_reach().await {
                Ok(remote) => return remote,
                Err(error) => self.complain(&format!("{error:#}")),
            }
            sleep(RETRY_PAUSE).await;
        }
    }

    async fn try_to_reach(&self) -> anyhow::Result<TlsStream<TcpStream>> {
        let stream = self.dial().await?;
        tunnel::tune(&stream)?;
        let handshake = self.connector.connect(tls::server_name(self.node), stream);
        let handshake = timeout(HANDSHAKE_LIMIT, handshake);
        let mut remote = handshake.await.ok().context("the handshake took too long")??;
        let answer = remote.read_u8().await.context("its relay hung up")?;
        ensure!(answer == JOINED, "its relay gave an unknown answer");
        Ok(remote)
    }

    async fn dial(&self) -> io::Result<TcpStream> {
        let mut attempts = JoinSet::new();
        let mut next_attempt = tokio::time::interval(DIAL_INTERVAL);
        loop {
            tokio::select! {
                _ = next_attempt.tick() => {
                    attempts.spawn(timeout(DIAL_LIMIT, connect(self.from, self.to)));
                }
                Some(attempt) = attempts.join_next() => match attempt? {
                    Ok(outcome) => return outcome,
                    Err(_) => self.complain("it does not answer"),
                },
            }
        }
    }

    fn complain(&self, reason: &str) {
        let (name, address) = (name_of(self.node), self.to);
        self.complaints.warn(format_args!(
            "%OS-RELAY-4-UNREACHABLE : Cannot reach {name} at {address}: {reason}"
        ));
    }
}

/// The far relay knows us by our address.
async fn connect(from: SocketAddr, to: SocketAddr) -> io::Result<TcpStream> {
    let socket = if to.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.bind(from)?;
    socket.connect(to).await
}
