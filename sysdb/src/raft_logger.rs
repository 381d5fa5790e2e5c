//! Passes raft-rs's slog records to tracing, for debugging.

use std::fmt::{self, Write};

use slog::{Drain, KV, Level, OwnedKVList, Record};

pub fn new() -> slog::Logger {
    slog::Logger::root(ToTracing, slog::o!())
}

struct ToTracing;

impl Drain for ToTracing {
    type Ok = ();
    type Err = slog::Never;

    fn log(&self, record: &Record, _: &OwnedKVList) -> Result<(), slog::Never> {
        // Raft's own debug records print whole messages, and a configuration holds secrets.
        if record.level().is_at_least(Level::Info) && tracing::enabled!(tracing::Level::DEBUG) {
            let mut line = Line(record.msg().to_string());
            let _ = record.kv().serialize(record, &mut line);
            tracing::debug!("%SYSDB-RAFT-7-DEBUG : {}", line.0);
        }
        Ok(())
    }
}

struct Line(String);

impl slog::Serializer for Line {
    fn emit_arguments(&mut self, key: slog::Key, value: &fmt::Arguments) -> slog::Result {
        Ok(write!(self.0, ", {key}: {value}")?)
    }
}
