//! One session: a `holdfast cli` child, and the bytes between it and its channel.

use std::io;
use std::process::Stdio;

use russh::ChannelWriteHalf;
use russh::server::Msg;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::process::{Child, Command};
use tokio::sync::OwnedSemaphorePermit;
use tokio::sync::mpsc::UnboundedReceiver;

use crate::pty::Pty;

/// The number of SSH's stream for standard error (RFC 4254 5.2).
const STDERR: u32 = 1;
const CHUNK_SIZE: usize = 32 << 10;
/// What OpenSSH reports of a program that a signal has ended.
const KILLED: u32 = 255;

/// What the client has sent and the shell has not read, with its share of the limit on that.
pub type Input = (Vec<u8>, OwnedSemaphorePermit);

type Source = Box<dyn AsyncRead + Send + Unpin>;

/// Dropping it kills the child.
pub struct Shell {
    child: Child,
    input: Box<dyn AsyncWrite + Send + Unpin>,
    output: Source,
    errors: Option<Source>,
}

impl Shell {
    /// A `scripted` shell reads from a pipe even if it writes to a terminal.
    pub fn start(mut command: Command, pty: Option<&Pty>, scripted: bool) -> io::Result<Self> {
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        if let Some(pty) = pty {
            pty.attach(&mut command)?;
        }
        if scripted {
            command.stdin(Stdio::piped());
        }
        end_with_server(&mut command);
        let mut child = command.kill_on_drop(true).spawn()?;
        let pty = || pty.ok_or_else(|| io::Error::other("the shell has no pipe or terminal"));
        Ok(Self {
            input: match child.stdin.take() {
                Some(pipe) => Box::new(pipe),
                None => Box::new(pty()?.keyboard()?),
            },
            output: match child.stdout.take() {
                Some(pipe) => Box::new(pipe),
                None => Box::new(pty()?.screen()?),
            },
            errors: child.stderr.take().map(|pipe| Box::new(pipe) as Source),
            child,
        })
    }

    /// Until the child has ended and the client has been sent all that it wrote.
    pub async fn serve(self, channel: ChannelWriteHalf<Msg>, typed: UnboundedReceiver<Input>) {
        let Self { mut child, input, output, errors } = self;
        let errors = errors.unwrap_or_else(|| Box::new(tokio::io::empty()));
        let ending = async {
            let output = forward(output, &channel, None);
            tokio::join!(child.wait(), output, forward(errors, &channel, Some(STDERR))).0
        };
        tokio::pin!(ending);
        let status = tokio::select! {
            status = &mut ending => status,
            () = feed(typed, input) => ending.await,
        };
        let code = status.ok().and_then(|status| status.code()).map_or(KILLED, |it| it as u32);
        // Each of these fails only if the client has gone.
        let _ = channel.exit_status(code).await;
        let _ = channel.eof().await;
        let _ = channel.close().await;
    }
}

async fn feed(mut typed: UnboundedReceiver<Input>, mut input: impl AsyncWrite + Unpin) {
    while let Some((bytes, _share)) = typed.recv().await
        && input.write_all(&bytes).await.is_ok()
    {}
}

/// Waits for the client's window, and so makes the shell wait for a slow reader.
async fn forward(mut source: Source, channel: &ChannelWriteHalf<Msg>, stream: Option<u32>) {
    let mut chunk = vec![0; CHUNK_SIZE];
    while let Ok(length @ 1..) = source.read(&mut chunk).await {
        let bytes = chunk[..length].to_vec();
        let sent = match stream {
            Some(stream) => channel.extended_data_bytes(stream, bytes).await,
            None => channel.data_bytes(bytes).await,
        };
        if sent.is_err() {
            return;
        }
    }
}

/// The kernel ties this to the thread that starts the child, and the server has only one for that.
#[allow(unsafe_code)]
fn end_with_server(command: &mut Command) {
    // SAFETY: between fork and exec this makes only a system call.
    unsafe {
        command.pre_exec(|| Ok(nix::sys::prctl::set_pdeathsig(nix::sys::signal::SIGKILL)?));
    }
}
