//! The process: follows the configuration, and listens where that says.

use std::fs::DirBuilder;
use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use anyhow::Context;
use config::Management;
use ipc::Site;
use ipc::sysdb::{Change, Watch};
use russh::keys::{HashAlg, PrivateKey};
use russh::{MethodKind, MethodSet, SshId};
use socket2::{Domain, Socket, Type};
use tokio::net::{TcpListener, TcpStream};
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::watch;

use crate::admission::Admission;
use crate::{ShellCommand, connection, host_key};

/// Every failed login takes this long, whatever it was that failed.
const REJECTION_TIME: Duration = Duration::from_secs(1);
const RETRY_PAUSE: Duration = Duration::from_secs(1);
/// A flood of connections must not flood the log.
const COMPLAINT_INTERVAL: Duration = Duration::from_secs(10);
const BACKLOG: i32 = 128;

/// What every connection needs.
pub struct Shared {
    pub transport: Arc<russh::server::Config>,
    pub config: watch::Receiver<Management>,
    pub shell: ShellCommand,
    pub files: PathBuf,
    admission: Mutex<Admission>,
}

impl Shared {
    pub fn admission(&self) -> MutexGuard<'_, Admission> {
        self.admission.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Serves SSH in this network namespace until the process is ended.
pub fn run(site: Site, shell: ShellCommand) -> anyhow::Result<()> {
    let key = host_key::load_or_make(site.state_dir())?;
    tracing::info!(
        "%SECURITY-SSHD-6-HOST_KEY : The host key is {}",
        key.fingerprint(HashAlg::Sha256)
    );
    let files = site.state_dir().join(Site::FILES_DIR);
    make_own_folder(&files).with_context(|| format!("cannot use {}", files.display()))?;
    let (publisher, config) = watch::channel(Management::default());
    let transport = Arc::new(transport(key));
    let shared = Arc::new(Shared { transport, config, shell, files, admission: Mutex::default() });
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        // One password is hashed at a time, so that guessing takes at most a core from BGP.
        .max_blocking_threads(1)
        .build()?;
    runtime.block_on(async {
        tokio::spawn(listen(shared.clone()));
        tokio::select! {
            outcome = follow(Watch::connect(&site)?, publisher) => outcome,
            outcome = give_way_to_upgrade(&shared) => Ok(outcome?),
        }
    })
}

/// Returns when an upgrade has been signalled and nobody is logged in. The server that is started
/// next runs the new binary.
async fn give_way_to_upgrade(shared: &Shared) -> io::Result<()> {
    signal(SignalKind::user_defined1())?.recv().await;
    while !shared.admission().is_idle() {
        tokio::time::sleep(RETRY_PAUSE).await;
    }
    tracing::info!("%SECURITY-SSHD-5-UPGRADE : Restarting, to follow the upgrade");
    Ok(())
}

/// The state folder may be one that others can write to.
fn make_own_folder(path: &Path) -> anyhow::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(path)?;
    let owner = path.symlink_metadata()?.uid();
    anyhow::ensure!(owner == nix::unistd::geteuid().as_raw(), "it belongs to another user");
    Ok(())
}

pub fn methods() -> MethodSet {
    MethodSet::from(&[MethodKind::PublicKey, MethodKind::Password][..])
}

fn transport(key: PrivateKey) -> russh::server::Config {
    russh::server::Config {
        server_id: SshId::Standard("SSH-2.0-Holdfast".into()),
        keys: vec![key],
        methods: methods(),
        auth_rejection_time: REJECTION_TIME,
        auth_rejection_time_initial: Some(Duration::ZERO),
        // An idle operator stays; a client that has vanished gives its line back.
        inactivity_timeout: Some(Duration::from_secs(600)),
        keepalive_interval: Some(Duration::from_secs(30)),
        ..Default::default()
    }
}

async fn follow(mut sysdb: Watch, publisher: watch::Sender<Management>) -> anyhow::Result<()> {
    loop {
        if let Change::Running(running) = sysdb.recv().await {
            // Going on with the old users would keep one who has been removed.
            let config = Management::from_text(&running.text)
                .with_context(|| format!("cannot apply commit {}", running.commit))?;
            publisher.send_replace(config);
        }
    }
}

/// A new port leaves the connections on the old one alone.
async fn listen(shared: Arc<Shared>) {
    let mut config = shared.config.clone();
    let port_in = |config: &Management| config.ssh.map(|ssh| ssh.port);
    loop {
        let port = port_in(&config.borrow());
        let moved = async { drop(config.wait_for(|it| port_in(it) != port).await) };
        match port {
            Some(port) => tokio::select! { () = moved => {}, () = accept(&shared, port) => {} },
            None => moved.await,
        }
    }
}

async fn accept(shared: &Arc<Shared>, port: u16) {
    let listener = bind_patiently(port).await;
    tracing::info!("%SECURITY-SSHD-5-LISTENING : Serving SSH on port {port}");
    let mut quiet_until = Instant::now();
    loop {
        let Ok((stream, from)) = listener.accept().await else {
            tokio::time::sleep(RETRY_PAUSE).await;
            continue;
        };
        if let Err(reason) = admit(shared, stream, from)
            && Instant::now() >= quiet_until
        {
            let from = from.ip().to_canonical();
            tracing::warn!("%SECURITY-SSHD-4-REFUSED : Refused {from}: {reason}");
            quiet_until = Instant::now() + COMPLAINT_INTERVAL;
        }
    }
}

fn admit(shared: &Arc<Shared>, stream: TcpStream, from: SocketAddr) -> Result<(), &'static str> {
    let from = from.ip().to_canonical();
    let rate = shared.config.borrow().ssh.map_or(0, |ssh| ssh.rate_limit);
    shared.admission().arrive(from, Instant::now(), rate)?;
    let _ = stream.set_nodelay(true);
    tokio::spawn(connection::serve(shared.clone(), stream, from));
    Ok(())
}

async fn bind_patiently(port: u16) -> TcpListener {
    let mut has_complained = false;
    loop {
        let bound = match bind((Ipv6Addr::UNSPECIFIED, port).into()) {
            Err(error) if error.raw_os_error() == Some(libc::EAFNOSUPPORT) => {
                bind((Ipv4Addr::UNSPECIFIED, port).into())
            }
            bound => bound,
        };
        match bound {
            Ok(listener) => return listener,
            Err(_) if std::mem::replace(&mut has_complained, true) => {}
            Err(error) => tracing::error!(
                "%SECURITY-SSHD-3-LISTEN : Cannot listen on port {port}: {error}; free it, or \
                 choose another with 'ssh server port'"
            ),
        }
        tokio::time::sleep(RETRY_PAUSE).await;
    }
}

fn bind(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM.nonblocking(), None)?;
    if address.is_ipv6() {
        socket.set_only_v6(false)?;
    }
    socket.set_reuse_address(true)?;
    socket.bind(&address.into())?;
    socket.listen(BACKLOG)?;
    TcpListener::from_std(socket.into())
}
