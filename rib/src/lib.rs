//! Route sources, distance, recursive next hops, redistribution and FIB download.
