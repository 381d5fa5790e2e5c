//! Each feature that shows on the wire, against other people's routers and across a switchover.

mod makes;
