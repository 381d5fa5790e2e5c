//! The engine on virtual time, judged by what its peers and its RIB are told.

mod add_path;
mod aggregate;
mod best_path;
mod clear;
mod dampening;
mod default_route;
mod export;
mod filters;
mod forwarding;
mod history;
mod impact;
mod import;
mod inspection;
mod listing;
mod memory;
mod monitoring;
mod neighbors;
mod outage;
mod prefix_limit;
mod restart;
mod rewriting;
mod rig;
mod rpki;
mod selection;
mod sessions;
mod topologies;
