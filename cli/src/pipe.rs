//! What follows `|`: JSON, or filters that work line by line as the output streams.

use std::io::{self, Write};
use std::sync::LazyLock;

use config::syntax::{Mismatch, Words};
use regex_automata::meta::Regex;

use crate::commands::Commands;
use crate::error::{Error, Result};

#[derive(Clone, Copy)]
pub enum Stage {
    Json,
    Count,
    Filter(fn(Regex) -> Filter),
}

pub static PIPES: LazyLock<Commands<Stage>> = LazyLock::new(|| {
    Commands::new([
        (
            "begin <regex:text>",
            "Start at the first line that matches",
            Stage::Filter(Filter::Begin),
        ),
        ("count", "Count the lines", Stage::Count),
        ("exclude <regex:text>", "Drop the lines that match", Stage::Filter(Filter::Exclude)),
        ("include <regex:text>", "Keep the lines that match", Stage::Filter(Filter::Include)),
        ("json", "One JSON object", Stage::Json),
    ])
});

pub enum Filter {
    Include(Regex),
    Exclude(Regex),
    Begin(Regex),
    Begun,
}

#[derive(Default)]
pub struct Pipeline {
    pub json: bool,
    filters: Vec<Filter>,
    count: Option<u64>,
}

/// At the first `|` outside parentheses and double quotes, where it belongs to the command.
pub fn split(line: &str) -> Option<(&str, &str)> {
    let (mut depth, mut is_quoted) = (0_usize, false);
    line.split_once(|character| {
        match character {
            '"' => is_quoted = !is_quoted,
            '(' if !is_quoted => depth += 1,
            ')' if !is_quoted => depth = depth.saturating_sub(1),
            _ => {}
        }
        character == '|' && depth == 0 && !is_quoted
    })
}

impl Pipeline {
    /// Reads `line` from its first `|`. A later one starts a stage only if it stands between
    /// spaces, so that a regular expression can have alternatives.
    pub fn parse(line: &str) -> Result<Self> {
        let mut pipeline = Self::default();
        let Some((command, stages)) = split(line) else { return Ok(pipeline) };
        let mut start = command.len() + 1;
        for text in stages.split(" | ") {
            let (stage, phrase) = PIPES
                .parse(Words::new(text))
                .map_err(|it| Error::syntax(line, Mismatch { offset: start + it.offset, ..it }))?;
            start += text.len() + " | ".len();
            match stage {
                _ if pipeline.count.is_some() => return Err(Error::failed("'count' must be last")),
                Stage::Json if text == stages => pipeline.json = true,
                Stage::Json => return Err(Error::failed("'json' takes no other pipe")),
                Stage::Count => pipeline.count = Some(0),
                Stage::Filter(new) => {
                    pipeline.filters.push(new(regex(phrase.text("regex").unwrap_or_default())?));
                }
            }
        }
        Ok(pipeline)
    }

    /// Passes what `produce` writes through to `out`.
    pub fn run(
        self,
        out: &mut dyn Write,
        produce: impl FnOnce(&mut dyn Write) -> Result,
    ) -> Result {
        if self.filters.is_empty() && self.count.is_none() {
            return produce(out);
        }
        let mut filtered = Filtered { pipeline: self, line: Vec::new(), out };
        produce(&mut filtered)?;
        if let Some(count) = filtered.pipeline.count {
            writeln!(out, "Count: {count} lines")?;
        }
        Ok(())
    }
}

fn regex(text: &str) -> Result<Regex> {
    let unquoted = text.strip_prefix('"').and_then(|text| text.strip_suffix('"'));
    Regex::new(unquoted.unwrap_or(text))
        .map_err(|_| Error::failed(format!("'{text}' is not a valid regular expression")))
}

impl Filter {
    fn passes(&mut self, line: &[u8]) -> bool {
        match self {
            Self::Include(regex) => regex.is_match(line),
            Self::Exclude(regex) => !regex.is_match(line),
            Self::Begin(regex) if !regex.is_match(line) => false,
            Self::Begin(_) | Self::Begun => {
                *self = Self::Begun;
                true
            }
        }
    }
}

struct Filtered<'a> {
    pipeline: Pipeline,
    line: Vec<u8>,
    out: &'a mut dyn Write,
}

impl Write for Filtered<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        crate::interrupt::check()?;
        for piece in bytes.split_inclusive(|&byte| byte == b'\n') {
            self.line.extend(piece);
            let Some(text) = self.line.strip_suffix(b"\n") else { continue };
            if self.pipeline.filters.iter_mut().all(|filter| filter.passes(text)) {
                match &mut self.pipeline.count {
                    Some(count) => *count += 1,
                    None => self.out.write_all(&self.line)?,
                }
            }
            self.line.clear();
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn piped(line: &str) -> Result<String> {
        let mut out = Vec::new();
        Pipeline::parse(line)?.run(&mut out, |out| {
            ["on", "e\ntwo\nthr", "ee\nfour\n"].iter().try_for_each(|it| Ok(write!(out, "{it}")?))
        })?;
        Ok(String::from_utf8(out).unwrap())
    }

    #[test]
    fn filters_see_whole_lines() {
        assert_eq!(piped("show | include one|ee$").unwrap(), "one\nthree\n");
        assert_eq!(piped("show|e \"^t\"").unwrap(), "one\nfour\n");
        assert_eq!(piped("show | begin two | i o | count").unwrap(), "Count: 2 lines\n");
    }

    #[test]
    fn a_bad_pipe_is_named() {
        let error = |line| piped(line).unwrap_err().to_string();
        assert_eq!(error("show | i ("), "% '(' is not a valid regular expression");
        assert_eq!(error("show | json | count"), "% 'json' takes no other pipe");
        assert!(error("show | i a | x").starts_with("show | i a | x\n             ^\n% Invalid"));
    }
}
