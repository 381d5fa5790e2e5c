//! Routing policy: parse, check against an attach point, compile, evaluate.
