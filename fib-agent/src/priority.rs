//! Lets the main thread go ahead of the one that programs routes.
//!
//! The kernel takes one lock for routes and addresses alike. A takeover needs it many times, and
//! should not compete with a stream of routes for each.

use std::sync::RwLock;

static URGENT_WORK: RwLock<()> = RwLock::new(());

/// Until this is dropped, [`give_way`] blocks.
#[must_use]
pub fn take() -> impl Sized {
    URGENT_WORK.write()
}

pub fn give_way() {
    drop(URGENT_WORK.read());
}
