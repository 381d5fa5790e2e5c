//! The session channels of one connection.
//!
//! Nothing here waits. The task that brings a shell's input also carries its output, so waiting
//! for a shell that is itself waiting to write would never end. Input is queued, up to a limit.

use std::collections::HashMap;
use std::io;
use std::sync::Arc;

use russh::server::Msg;
use russh::{Channel, ChannelId, ChannelWriteHalf};
use tokio::process::Command;
use tokio::sync::Semaphore;
use tokio::sync::mpsc::{self, UnboundedReceiver, UnboundedSender};
use tokio::task::JoinHandle;

use crate::pty::Pty;
use crate::shell::{Input, Shell};

const MAX_SESSIONS: usize = 8;
/// About what a piece of input costs besides its bytes.
const INPUT_OVERHEAD: usize = 64;

pub struct Sessions {
    open: HashMap<ChannelId, Session>,
    /// In bytes. A whole configuration may be pasted at once.
    room_for_input: Arc<Semaphore>,
}

struct Session {
    /// What its shell will take.
    unstarted: Option<(ChannelWriteHalf<Msg>, UnboundedReceiver<Input>)>,
    pty: Option<Pty>,
    /// `None` once the input has ended.
    input: Option<UnboundedSender<Input>>,
    task: Option<JoinHandle<()>>,
}

impl Drop for Session {
    fn drop(&mut self) {
        self.task.iter().for_each(JoinHandle::abort);
    }
}

impl Default for Sessions {
    fn default() -> Self {
        Self { open: HashMap::new(), room_for_input: Arc::new(Semaphore::new(config::MAX_SIZE)) }
    }
}

impl Sessions {
    pub fn open(&mut self, channel: Channel<Msg>) -> bool {
        self.open.retain(|_, it| !it.task.as_ref().is_some_and(JoinHandle::is_finished));
        if self.open.len() >= MAX_SESSIONS {
            return false;
        }
        let (id, (input, typed)) = (channel.id(), mpsc::unbounded_channel());
        let unstarted = Some((channel.split().1, typed));
        self.open.insert(id, Session { unstarted, pty: None, input: Some(input), task: None });
        true
    }

    pub fn give_terminal(&mut self, id: ChannelId, name: &str, columns: u32, rows: u32) -> bool {
        let session = self.open.get_mut(&id).filter(|it| it.unstarted.is_some());
        let Some(session) = session else { return false };
        session.pty = Pty::open(name, columns, rows).ok();
        session.pty.is_some()
    }

    pub fn resize(&self, id: ChannelId, columns: u32, rows: u32) -> bool {
        let pty = self.open.get(&id).and_then(|session| session.pty.as_ref());
        pty.is_some_and(|pty| pty.resize(columns, rows).is_ok())
    }

    /// A script is the shell's whole input. As an argument, every local user could read it.
    pub fn start(
        &mut self,
        id: ChannelId,
        command: Command,
        script: Option<&[u8]>,
    ) -> io::Result<()> {
        let session = self.open.get_mut(&id).filter(|it| it.unstarted.is_some());
        let session = session.ok_or_else(|| io::Error::other("the channel has had one"))?;
        let shell = Shell::start(command, session.pty.as_ref(), script.is_some())?;
        let serve = |(channel, typed)| tokio::spawn(shell.serve(channel, typed));
        session.task = session.unstarted.take().map(serve);
        if let Some(script) = script {
            let is_queued = self.type_in(id, script);
            self.end_input(id);
            is_queued.then_some(()).ok_or_else(|| io::Error::other("too much input is waiting"))?;
        }
        Ok(())
    }

    /// `false` if there is no room.
    pub fn type_in(&self, id: ChannelId, bytes: &[u8]) -> bool {
        let Some(input) = self.open.get(&id).and_then(|it| it.input.as_ref()) else { return true };
        let cost = (bytes.len() + INPUT_OVERHEAD) as u32;
        let share = self.room_for_input.clone().try_acquire_many_owned(cost);
        // A shell that has ended needs no more.
        share.map(|share| _ = input.send((bytes.to_vec(), share))).is_ok()
    }

    pub fn end_input(&mut self, id: ChannelId) {
        self.open.entry(id).and_modify(|session| session.input = None);
    }

    pub fn close(&mut self, id: ChannelId) {
        self.open.remove(&id);
    }
}
