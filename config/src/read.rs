//! Reading a configuration file: the one place where outside text becomes [`Edit`]s.
//!
//! Every line is either understood or reported.

mod clutter;
mod decode;
mod lacking;
mod nesting;

use std::iter::Zip;
use std::ops::RangeFrom;
use std::str::Lines;

pub use self::clutter::{is_clutter, without_prompt};
pub use self::decode::decode_line;
use self::lacking::{Banner, Verdict};
use self::nesting::{Nesting, indent_of};
use crate::edit::{Action, Edit, Parsed, Rejection};
use crate::syntax::Words;
use crate::{Diagnostic, Opening, Severity};

/// The largest configuration, in bytes.
pub const MAX_SIZE: usize = 32 << 20;
/// Reading stops once this many lines have been reported.
const MAX_DIAGNOSTICS: usize = 200_000;

#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    /// Commands that we lack give warnings and not errors.
    pub skip_unsupported: bool,
}

/// Hands each of the file's commands to `take`, with its line. Without `known`, it passes over
/// policies, sets and banners.
pub(crate) fn read(
    bytes: &[u8],
    options: Options,
    known: Option<&rpl::Library>,
    take: &mut dyn FnMut(Edit, usize),
) -> Vec<Diagnostic> {
    if bytes.len() > MAX_SIZE {
        let message = format!("the configuration is larger than {} MiB", MAX_SIZE >> 20);
        return vec![Diagnostic::error(1, message)];
    }
    let text = decode::decode(bytes);
    let reader = Reader {
        lines: (1..).zip(text.lines()),
        options,
        known,
        take,
        nesting: Nesting::default(),
        skipping: None,
        diagnostics: Vec::new(),
        doubts: Vec::new(),
        spoiled: Vec::new(),
    };
    reader.run()
}

struct Reader<'a> {
    lines: Zip<RangeFrom<usize>, Lines<'a>>,
    options: Options,
    /// Definitions that need not be parsed again.
    known: Option<&'a rpl::Library>,
    take: &'a mut dyn FnMut(Edit, usize),
    nesting: Nesting,
    skipping: Option<Skipping>,
    diagnostics: Vec<Diagnostic>,
    /// Errors that count only if the file turns out to lack indentation.
    doubts: Vec<Diagnostic>,
    /// Blocks to take out again, since a command that defines them was skipped.
    spoiled: Vec<Edit>,
}

/// A line that was not understood. The lines indented under it share its fate.
struct Skipping {
    line: usize,
    indent: usize,
    severity: Severity,
    /// It may have opened a block whose end nothing shows.
    open_ended: bool,
}

impl Reader<'_> {
    fn run(mut self) -> Vec<Diagnostic> {
        let mut previous = "";
        while let Some((number, line)) = self.lines.next() {
            if self.diagnostics.len() >= MAX_DIAGNOSTICS {
                self.error(number, "too many lines are not understood: reading stops here");
                break;
            }
            if let Some(line) = clutter::strip(line) {
                let mut following = self.lines.clone().filter_map(|(_, it)| clutter::strip(it));
                self.nesting.place_vrf(previous, line, &mut following);
                self.read_line(number, line);
            }
            previous = line;
        }
        self.spoiled.drain(..).for_each(|removal| (self.take)(removal, 0));
        if self.nesting.lacks_indentation && self.options.skip_unsupported {
            self.diagnostics.append(&mut self.doubts);
        }
        self.diagnostics
    }

    fn read_line(&mut self, number: usize, line: &str) {
        let indent = indent_of(line);
        if self.navigate(line, indent) {
            return;
        }
        if let Some(skipping) = self.skipping.as_mut().filter(|it| indent > it.indent) {
            skipping.open_ended = false;
            let message = format!("not loaded, as it is inside line {}", skipping.line);
            let severity = skipping.severity;
            return self.diagnostics.push(Diagnostic::new(number, severity, message));
        }
        self.nesting.arrive(line);
        match self.nesting.parse(line) {
            Ok((depth, parsed)) => {
                self.end_skipping(number, indent, depth, &parsed);
                self.nesting.follow(depth, &parsed, indent);
                match parsed {
                    Parsed::Edit(edit) => (self.take)(edit, number),
                    Parsed::Opening(opening) => self.read_definition(number, opening),
                }
            }
            Err(rejection) => match Banner::opened_by(line) {
                Some(banner) => self.skip_banner(number, banner),
                None => self.reject(number, line, rejection),
            },
        }
    }

    /// Follows the shell's own commands, which a file that was meant for pasting holds.
    fn navigate(&mut self, line: &str, indent: usize) -> bool {
        let words: Vec<_> = Words::new(line).take(3).collect();
        match words.join(" ").to_ascii_lowercase().as_str() {
            "exit" => match &self.skipping {
                Some(it) if indent > it.indent || it.open_ended => {}
                Some(it) if indent == it.indent => self.skipping = None,
                _ => self.nesting.exit(indent),
            },
            "root" | "end" => {
                self.nesting.close_to(0);
                self.skipping = None;
            }
            "commit" | "configure" | "configure terminal" | "conf t" => {}
            _ if let Some(depth) = self.nesting.context.closed_by(line) => {
                self.nesting.close_to(depth);
                self.skipping = None;
            }
            _ => return false,
        }
        true
    }

    fn end_skipping(&mut self, number: usize, indent: usize, depth: usize, parsed: &Parsed) {
        let Some(skipped) = self.skipping.take() else { return };
        // These are at home in no block that we lack.
        let top_level = match parsed {
            Parsed::Edit(Edit { context, statement, .. }) => {
                depth == 0 && (!context.0.is_empty() || statement.command.name != "interface")
            }
            Parsed::Opening(_) => true,
        };
        let set_off = indent < skipped.indent || self.nesting.is_indented_at(depth);
        if skipped.open_ended && !top_level && !set_off {
            let message = format!(
                "without indentation it is not clear whether this is inside the unsupported \
                 line {}: indent the file, or remove that line",
                skipped.line
            );
            self.doubts.push(Diagnostic::error(number, message));
        }
    }

    fn reject(&mut self, number: usize, line: &str, rejection: Rejection) {
        let (severity, mut open_ended) = match lacking::judge(line, &rejection) {
            Verdict::Mistake(message) => {
                self.error(number, message);
                (Severity::Error, false)
            }
            Verdict::Lacking { mut message, may_open_block, defines_block } => {
                let mut context = rejection.context;
                if defines_block && let Some(statement) = context.0.pop() {
                    message += &format!(", so all of '{}' is left out", statement.phrase);
                    let action = Action::Remove { complete: true };
                    self.spoiled.push(Edit { context, statement, action });
                }
                (self.report_lacking(number, message), may_open_block && !defines_block)
            }
        };
        let indent = indent_of(line);
        let earlier = self.skipping.take().filter(|it| it.open_ended && it.indent == indent);
        open_ended |= earlier.is_some();
        self.skipping = Some(Skipping { line: number, indent, severity, open_ended });
    }

    fn read_definition(&mut self, number: usize, mut opening: Opening) {
        if !self.lines.any(|(_, line)| opening.push(line)) {
            return self.error(number, format!("this block has no '{}'", opening.terminator()));
        }
        let Some(known) = self.known else { return };
        match opening.finish_knowing(number, known) {
            Ok(edit) => (self.take)(edit, number),
            Err(error) => self.diagnostics.push(Diagnostic::from_rpl(&error, number)),
        }
    }

    fn skip_banner(&mut self, number: usize, banner: Banner) {
        self.nesting.close_to(0);
        self.skipping = None;
        let mut message = "this kind of banner is not supported".to_owned();
        if let Some(delimiter) = banner.delimiter {
            let Some((last, _)) = self.lines.find(|(_, line)| line.contains(&delimiter)) else {
                return self.error(number, "this banner never ends");
            };
            message += &format!(" (lines {number} to {last})");
        }
        self.report_lacking(number, message);
    }

    fn report_lacking(&mut self, line: usize, message: String) -> Severity {
        let skip = self.options.skip_unsupported;
        let severity = if skip { Severity::Warning } else { Severity::Error };
        self.diagnostics.push(Diagnostic::new(line, severity, message));
        severity
    }

    fn error(&mut self, line: usize, message: impl Into<String>) {
        self.diagnostics.push(Diagnostic::error(line, message));
    }
}
