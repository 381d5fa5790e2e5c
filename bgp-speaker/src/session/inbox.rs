//! Bytes that have been received and not yet read.

use serde::{Deserialize, Serialize};

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Inbox {
    #[serde(with = "serde_bytes")]
    bytes: Vec<u8>,
    read: usize,
}

impl Inbox {
    pub fn push(&mut self, bytes: &[u8]) {
        if self.read >= self.unread().len() {
            self.bytes.drain(..self.read);
            self.read = 0;
        }
        self.bytes.extend_from_slice(bytes);
    }

    pub fn unread(&self) -> &[u8] {
        &self.bytes[self.read..]
    }

    pub fn advance(&mut self, len: usize) {
        self.read += len;
        if self.unread().is_empty() {
            // Thousands of quiet sessions should not each keep the buffer of their busiest moment.
            *self = Self::default();
        }
    }
}
