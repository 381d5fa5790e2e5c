//! The answers to a client's requests. russh refuses all forwarding unless it is told otherwise.

use std::net::IpAddr;
use std::sync::Arc;

use config::User;
use config::syntax::PasswordHash;
use russh::keys::{Algorithm, PublicKey};
use russh::server::{Auth, ChannelOpenHandle, Msg, PublicKeyOffer, Session, VerifiedPublicKey};
use russh::{Channel, ChannelId, Disconnect};
use tokio::sync::oneshot;

use super::Login;
use super::sessions::Sessions;
use crate::server::Shared;

type Result<T = ()> = std::result::Result<T, russh::Error>;

pub struct Handler {
    shared: Arc<Shared>,
    from: IpAddr,
    /// Who the client has proved to be, and whether that is an admin.
    identity: Option<(String, bool)>,
    /// Its line is held for as long as the handler lives.
    login: Option<Login>,
    report: Option<oneshot::Sender<Login>>,
    /// The client has offered a key that is not the user's.
    offered_wrong_key: bool,
    sessions: Sessions,
}

impl Handler {
    pub(super) fn new(shared: Arc<Shared>, from: IpAddr, report: oneshot::Sender<Login>) -> Self {
        Self {
            shared,
            from,
            identity: None,
            login: None,
            report: Some(report),
            offered_wrong_key: false,
            sessions: Sessions::default(),
        }
    }

    fn user(&self, name: &str) -> Option<User> {
        self.shared.config.borrow().users.get(name).cloned()
    }

    fn owner_of(&mut self, name: &str, key: &PublicKey, algorithm: &Algorithm) -> Option<User> {
        let signs_with_sha1 = *algorithm == Algorithm::Rsa { hash: None };
        let blob = key.to_bytes().ok().filter(|_| !signs_with_sha1);
        let has_key = |user: &User| user.keys.iter().any(|it| Some(it.blob()) == blob.as_deref());
        let owner = self.user(name).filter(has_key);
        self.offered_wrong_key |= owner.is_none();
        owner
    }

    fn conclude(&mut self, name: &str, proven: Option<User>) -> Auth {
        self.identity = proven.map(|user| (name.to_owned(), user.is_admin));
        if self.identity.is_some() { Auth::Accept } else { reject() }
    }

    fn start_shell(&mut self, id: ChannelId, script: Option<&[u8]>) -> bool {
        let Some(Login { user, is_admin, line }) = &self.login else { return false };
        let mut command = (self.shared.shell)();
        command.env_clear().arg(format!("--user={user}")).arg(format!("--line=vty{line}"));
        command
            .arg("--files-in")
            .arg(&self.shared.files)
            .args((!is_admin).then_some("--read-only"));
        let started = self.sessions.start(id, command.into(), script);
        let complain = |error: &_| tracing::warn!("%SECURITY-SSHD-4-SHELL : No shell: {error}");
        started.inspect_err(complain).is_ok()
    }
}

/// The client may try any method again.
fn reject() -> Auth {
    Auth::Reject { proceed_with_methods: Some(crate::server::methods()), partial_success: false }
}

fn answer(session: &mut Session, id: ChannelId, done: bool) -> Result {
    if done { session.channel_success(id) } else { session.channel_failure(id) }
}

/// A user who is unknown, or has no secret, costs the same work as the default type of hash.
fn check_password(user: Option<User>, password: &str) -> Option<User> {
    match user.as_ref().and_then(|user| user.secret.as_ref()) {
        Some(secret) if secret.matches(password) => user,
        Some(_) => None,
        None => std::hint::black_box(PasswordHash::from_clear(password)).and(None),
    }
}

impl Drop for Handler {
    fn drop(&mut self) {
        if let Some(login) = &self.login {
            self.shared.admission().free_line(login.line);
        } else if self.offered_wrong_key && self.identity.is_none() {
            tracing::warn!("%SECURITY-SSHD-4-AUTH_FAILED : No valid key from {}", self.from);
        }
    }
}

impl russh::server::Handler for Handler {
    type Error = russh::Error;

    async fn auth_password(&mut self, name: &str, password: &str) -> Result<Auth> {
        let (user, password) = (self.user(name), password.to_owned());
        // A name that we do not know may be a password, typed in the wrong place.
        let who = if user.is_some() { format!("'{name}'") } else { "an unknown user".to_owned() };
        let check = tokio::task::spawn_blocking(move || check_password(user, &password));
        let proven = check.await.ok().flatten();
        if proven.is_none() {
            let from = self.from;
            tracing::warn!("%SECURITY-SSHD-4-AUTH_FAILED : Wrong password for {who} from {from}");
        }
        Ok(self.conclude(name, proven))
    }

    async fn auth_publickey_offered(
        &mut self,
        name: &str,
        offer: PublicKeyOffer<'_>,
    ) -> Result<Auth> {
        let owner = self.owner_of(name, offer.public_key, offer.algorithm);
        Ok(owner.map_or_else(reject, |_| Auth::Accept))
    }

    async fn auth_publickey(&mut self, name: &str, key: VerifiedPublicKey<'_>) -> Result<Auth> {
        let owner = self.owner_of(name, key.public_key, key.algorithm);
        Ok(self.conclude(name, owner))
    }

    async fn auth_succeeded(&mut self, session: &mut Session) -> Result {
        let (user, is_admin) = self.identity.clone().ok_or(russh::Error::NotAuthenticated)?;
        let limit = self.shared.config.borrow().ssh.map_or(0, |ssh| ssh.session_limit);
        let Some(line) = self.shared.admission().take_line(limit) else {
            let reason = "the session limit has been reached";
            tracing::warn!("%SECURITY-SSHD-4-REFUSED : Refused '{user}': {reason}");
            return session.disconnect(Disconnect::TooManyConnections, reason, "");
        };
        let login = self.login.insert(Login { user, is_admin, line });
        let _ = self.report.take().map(|report| report.send(login.clone()));
        Ok(())
    }

    async fn channel_open_session(
        &mut self,
        channel: Channel<Msg>,
        reply: ChannelOpenHandle,
        _: &mut Session,
    ) -> Result {
        if self.login.is_some() && self.sessions.open(channel) {
            reply.accept().await;
        }
        Ok(())
    }

    async fn pty_request(
        &mut self,
        id: ChannelId,
        terminal: &str,
        columns: u32,
        rows: u32,
        _pixel_width: u32,
        _pixel_height: u32,
        _modes: &[(russh::Pty, u32)],
        session: &mut Session,
    ) -> Result {
        answer(session, id, self.sessions.give_terminal(id, terminal, columns, rows))
    }

    async fn window_change_request(
        &mut self,
        id: ChannelId,
        columns: u32,
        rows: u32,
        _pixel_width: u32,
        _pixel_height: u32,
        session: &mut Session,
    ) -> Result {
        answer(session, id, self.sessions.resize(id, columns, rows))
    }

    async fn shell_request(&mut self, id: ChannelId, session: &mut Session) -> Result {
        answer(session, id, self.start_shell(id, None))
    }

    async fn exec_request(&mut self, id: ChannelId, line: &[u8], session: &mut Session) -> Result {
        answer(session, id, self.start_shell(id, Some(line)))
    }

    async fn subsystem_request(&mut self, id: ChannelId, _: &str, session: &mut Session) -> Result {
        session.channel_failure(id)
    }

    async fn env_request(
        &mut self,
        id: ChannelId,
        _name: &str,
        _value: &str,
        session: &mut Session,
    ) -> Result {
        session.channel_failure(id)
    }

    async fn x11_request(
        &mut self,
        id: ChannelId,
        _single_connection: bool,
        _protocol: &str,
        _cookie: &str,
        _screen: u32,
        session: &mut Session,
    ) -> Result {
        session.channel_failure(id)
    }

    async fn data(&mut self, id: ChannelId, data: &[u8], session: &mut Session) -> Result {
        if self.sessions.type_in(id, data) {
            return Ok(());
        }
        session.disconnect(Disconnect::ByApplication, "too much input is waiting", "")
    }

    async fn channel_eof(&mut self, id: ChannelId, _: &mut Session) -> Result {
        self.sessions.end_input(id);
        Ok(())
    }

    async fn channel_close(&mut self, id: ChannelId, _: &mut Session) -> Result {
        self.sessions.close(id);
        Ok(())
    }
}
