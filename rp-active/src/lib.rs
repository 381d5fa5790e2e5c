//! Runs the BGP engine from live sockets: gate, journal, post-its.
