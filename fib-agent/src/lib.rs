//! Interfaces, addresses, next hops and routes in the Linux kernel.
