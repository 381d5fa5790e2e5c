//! Namespaces, test peers and load for the demo, the benchmark and the scenarios.
