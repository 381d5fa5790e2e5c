//! Takes connections from the other nodes' relays, and joins them to this node's processes.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, ensure};
use ipc::Site;
use oper::Node;
use oper::process::ProcessName;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream, UnixStream};
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;

use crate::complaints::Complaints;
use crate::tunnel::{self, ACCEPT_PAUSE, HANDSHAKE_LIMIT, JOINED};
use crate::{Member, tls};

/// Handshakes that may be under way. Only the cluster's own addresses get as far as one.
const HANDSHAKES: usize = 64;
/// How often a process that is not running is looked for.
const JOIN_INTERVAL: Duration = Duration::from_millis(20);

struct Door {
    site: Site,
    member: Member,
    acceptor: TlsAcceptor,
    handshakes: Semaphore,
    strangers: Complaints,
    /// Apart from the strangers, whose noise must not hide a host with the wrong keys.
    failures: Complaints,
}

pub async fn serve(site: Site, member: Member) -> anyhow::Result<()> {
    let listener = member.listen()?;
    listener.set_nonblocking(true)?;
    let listener = TcpListener::from_std(listener)?;
    let door = Arc::new(Door {
        acceptor: tls::acceptor(&member.keys)?,
        site,
        member,
        handshakes: Semaphore::new(HANDSHAKES),
        strangers: Complaints::default(),
        failures: Complaints::default(),
    });
    loop {
        match listener.accept().await {
            Ok((_, source)) if door.nodes_at(source).next().is_none() => {
                refuse(&door.strangers, source, "no other node has that address");
            }
            Ok((stream, source)) => _ = tokio::spawn(door.clone().receive(stream, source)),
            Err(_) => sleep(ACCEPT_PAUSE).await,
        }
    }
}

fn refuse(complaints: &Complaints, source: SocketAddr, reason: &str) {
    complaints.warn(format_args!("%OS-RELAY-4-REFUSED : Refused {source}: {reason}"));
}

impl Door {
    fn nodes_at(&self, source: SocketAddr) -> impl Iterator<Item = Node> {
        let cluster = &self.member.cluster;
        self.member.others().filter(move |&node| cluster.address(node).ip() == source.ip())
    }

    async fn receive(self: Arc<Self>, stream: TcpStream, source: SocketAddr) {
        let (mut remote, process) = match self.admit(stream, source).await {
            Ok(admitted) => admitted,
            Err(error) => return refuse(&self.failures, source, &format!("{error:#}")),
        };
        let local = tokio::select! {
            local = self.reach(process) => local,
            // The caller says nothing until it is joined, so this is its departure.
            _ = remote.read_u8() => return,
        };
        if remote.write_u8(JOINED).await.is_ok() && remote.flush().await.is_ok() {
            tunnel::carry(local, remote).await;
        }
    }

    async fn admit(
        &self,
        stream: TcpStream,
        source: SocketAddr,
    ) -> anyhow::Result<(TlsStream<TcpStream>, ProcessName)> {
        let _turn = self.handshakes.try_acquire().context("too many handshakes are under way")?;
        tunnel::tune(&stream)?;
        let handshake = timeout(HANDSHAKE_LIMIT, self.acceptor.accept(stream));
        let remote = handshake.await.ok().context("its handshake took too long")??;
        let (_, session) = remote.get_ref();
        let certificate = session.peer_certificates().and_then(<[_]>::first);
        let certificate = certificate.context("it has no certificate")?;
        ensure!(
            self.nodes_at(source).any(|node| tls::is_issued_to(certificate, node)),
            "its certificate is not that of the node at its address"
        );
        let is_wanted = |&name: &_| session.alpn_protocol() == Some(&tls::protocol(name));
        let process = tls::servers().find(is_wanted).context("it names no process")?;
        Ok((remote, process))
    }

    /// Waiting here spares the caller a handshake for each attempt.
    async fn reach(&self, process: ProcessName) -> UnixStream {
        loop {
            match UnixStream::connect(self.site.socket_path(self.member.node, process)).await {
                Ok(stream) => return stream,
                Err(_) => sleep(JOIN_INTERVAL).await,
            }
        }
    }
}
