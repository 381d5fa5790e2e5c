//! Where the engine leaves word for an [`Observer`](crate::Observer).
//!
//! A tap is no part of the replicated state. Only the active's is ever open, so nothing that the
//! engine does may depend on it.

use bytes::Bytes;

use crate::ConnectionId;
use crate::session::Transcript;

/// Closed by default, and in a copy.
pub(crate) struct Tap<T>(Option<Vec<T>>);

impl<T> Tap<T> {
    #[inline]
    pub fn is_open(&self) -> bool {
        self.0.is_some()
    }

    pub fn set_open(&mut self, is_open: bool) {
        self.0 = is_open.then(|| self.take());
    }

    #[inline]
    pub fn note<I: IntoIterator<Item = T>>(&mut self, news: impl FnOnce() -> I) {
        if let Some(notes) = &mut self.0 {
            notes.extend(news());
        }
    }

    pub fn take(&mut self) -> Vec<T> {
        self.0.as_mut().map(std::mem::take).unwrap_or_default()
    }
}

impl<T> Default for Tap<T> {
    fn default() -> Self {
        Self(None)
    }
}

impl<T> Clone for Tap<T> {
    fn clone(&self) -> Self {
        Self::default()
    }
}

/// What happens on a connection.
pub(crate) enum Event {
    Up(Box<Transcript>),
    /// One whole message.
    Received(ConnectionId, Vec<u8>),
    /// Whole messages.
    Sent(ConnectionId, Bytes),
    Down {
        id: ConnectionId,
        by_peer: bool,
    },
}

#[derive(Clone, Default)]
pub(crate) struct SessionTap {
    pub events: Tap<Event>,
    /// Whether the UPDATEs received are among the events.
    pub has_updates: bool,
}
