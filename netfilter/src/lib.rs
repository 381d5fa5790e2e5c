//! Netfilter's netlink messages, for the gate and for flowspec. No crate covers both nf_tables and
//! queues under our licence, and we need few.

pub mod expression;
pub mod netlink;
pub mod table;
