//! A session without a person: no prompts, no questions, and the first error ends it.

use std::io::{self, BufRead, BufWriter, Read, StdoutLock, Write};

use crate::error::{Error, Result};
use crate::session::{Decision, Operator, Session};

struct Script(BufWriter<StdoutLock<'static>>);

pub fn run(session: &mut Session, mut input: impl BufRead) -> Result {
    let mut script = Script(BufWriter::new(io::stdout().lock()));
    while !session.finished {
        let mut bytes = Vec::new();
        match input.by_ref().take(config::MAX_SIZE as u64).read_until(b'\n', &mut bytes)? {
            0 => session.leave(&mut script)?,
            config::MAX_SIZE => return Err(Error::failed("a line of the input is too long")),
            _ => {
                let line = config::decode_line(&bytes);
                let line = line.trim_start_matches('\u{FEFF}').trim_end_matches(['\r', '\n']);
                match session.execute(line, &mut script) {
                    // This ends the session quietly, unless that would lose changes.
                    Err(error) if error.is_closed_pipe() => {
                        return session.leave(&mut script).and(Err(error));
                    }
                    outcome => outcome?,
                }
            }
        }
    }
    Ok(())
}

impl Operator for Script {
    fn out(&mut self) -> &mut dyn Write {
        &mut self.0
    }

    fn remark(&mut self, _: &str) -> Result {
        Ok(())
    }

    fn warn(&mut self, text: &str) -> Result {
        Ok(writeln!(io::stderr(), "{text}")?)
    }

    fn confirm(&mut self, _: &str) -> Result<bool> {
        Ok(true)
    }

    fn decide_on_uncommitted(&mut self) -> Result<Decision> {
        Err(Error::failed("Uncommitted changes found, and dropped: end with 'commit' or 'abort'"))
    }
}
