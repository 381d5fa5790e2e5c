//! The raft-replicated store: configuration, commit history and RP roles.
