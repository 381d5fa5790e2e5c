//! The engine on virtual time, judged by what its peers and its RIB are told.

mod best_path;
mod export;
mod history;
mod import;
mod rig;
mod sessions;
