//! `show bgp`.

pub mod access;
pub mod compare;
pub mod conduct;
pub mod flaps;
pub mod groups;
pub mod listing;
pub mod neighbor;
pub mod next_hops;
pub mod process;
pub mod route;
pub mod rpki;
pub mod scope;
pub mod summary;
pub mod table;
pub mod update_group;
