//! Runs the BGP engine from the journal: sync, audit, takeover.
