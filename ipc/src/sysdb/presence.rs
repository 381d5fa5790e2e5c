//! Telling sysdb that a session is still there, whatever its shell is busy with.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use oper::Node;

use super::{Request, SessionId, Sysdb};
use crate::{Client, LinkError, Site};

const INTERVAL: Duration = Duration::from_millis(100);

/// Keeps a session's [`Hold`](super::Hold) alive until it is dropped or its process dies.
pub struct Presence {
    _stop: mpsc::Sender<()>,
}

impl Presence {
    pub fn start(site: &Site, session: SessionId) -> Result<Self, LinkError> {
        let [first, second, third] = Node::ALL.map(|node| Client::<Sysdb>::connect(site, node));
        let mut members = [first?, second?, third?];
        let (stop, stopped) = mpsc::channel();
        thread::spawn(move || {
            while stopped.recv_timeout(INTERVAL) == Err(RecvTimeoutError::Timeout) {
                for member in &mut members {
                    while member.try_recv().is_some() {}
                    member.send(&Request::Present(session));
                }
            }
        });
        Ok(Self { _stop: stop })
    }
}
