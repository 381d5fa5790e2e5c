//! Supervises the processes of a router.
