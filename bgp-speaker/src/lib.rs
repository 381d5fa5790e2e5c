//! The BGP engine, a deterministic state machine.
