//! One client's connection, from its arrival to its end.

mod handler;
mod sessions;

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use russh::Disconnect;
use tokio::net::TcpStream;
use tokio::sync::oneshot;
use tokio::time::timeout;

use self::handler::Handler;
use crate::admission::Line;
use crate::server::Shared;

/// The time to log in: XR's default `ssh timeout`.
const GRACE: Duration = Duration::from_secs(30);
/// How long a client has to hear why it is being dismissed.
const FAREWELL: Duration = Duration::from_secs(1);

#[derive(Clone)]
struct Login {
    user: String,
    is_admin: bool,
    line: Line,
}

/// Serves a connection that has been admitted. When this returns, its shells are being killed.
pub async fn serve(shared: Arc<Shared>, stream: TcpStream, from: IpAddr) {
    let (report, logged_in) = oneshot::channel();
    let handler = Handler::new(shared.clone(), from, report);
    let greeting = async {
        let (handle, transport) =
            russh::server::start_stream(shared.transport.clone(), stream, handler).await.ok()?;
        let mut transport = Box::pin(transport);
        tokio::select! {
            biased;
            login = logged_in => Some((login.ok()?, handle, transport)),
            _ = &mut transport => None,
        }
    };
    let greeted = timeout(GRACE, greeting).await;
    shared.admission().stop_waiting(from);
    let Ok(Some((login, handle, mut transport))) = greeted else { return };

    let Login { user, line, .. } = &login;
    tracing::info!("%SECURITY-SSHD-6-LOGIN : User '{user}' has logged in from {from} on vty{line}");
    let mut config = shared.config.clone();
    let revoked = async {
        // A shell keeps the rights that it was started with, so any change to them ends it.
        let rights = |it: &config::Management| Some(it.users.get(user)?.is_admin);
        let _ = config.wait_for(|it| rights(it) != Some(login.is_admin)).await;
    };
    tokio::select! {
        _ = &mut transport => {}
        () = revoked => {
            let reason = "The user has been removed, or has other rights now".to_owned();
            let farewell = handle.disconnect(Disconnect::ByApplication, reason, String::new());
            let _ = timeout(FAREWELL, async { tokio::join!(farewell, transport) }).await;
        }
    }
    tracing::info!("%SECURITY-SSHD-6-LOGOUT : User '{user}' has logged out of vty{line}");
}
