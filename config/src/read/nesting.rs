//! Which block a line of a file stands in.
//!
//! Indentation closes blocks where a file has it. Where it has none, blocks stay open until a line
//! fits only further out, as they do in the shell.

use crate::edit::{Context, Parsed, Rejection, Statement};
use crate::syntax::{Problem, Words};

const TAB_WIDTH: usize = 8;

#[derive(Default)]
pub(super) struct Nesting {
    pub context: Context,
    /// One for each block of the context.
    frames: Vec<Frame>,
    /// Some line was no deeper than the block that it turned out to be in.
    pub lacks_indentation: bool,
}

#[derive(Clone, Copy, Default)]
struct Frame {
    indent: usize,
    has_lines: bool,
    has_indented_lines: bool,
}

pub(super) fn indent_of(line: &str) -> usize {
    let blanks = line.chars().take_while(|it| it.is_whitespace());
    blanks
        .fold(0, |at, blank| if blank == '\t' { (at / TAB_WIDTH + 1) * TAB_WIDTH } else { at + 1 })
}

impl Nesting {
    /// Closes the blocks that a line at `indent` cannot be in.
    pub fn arrive(&mut self, line: &str) {
        let indent = indent_of(line);
        let closed =
            |it: &Frame| indent < it.indent || indent == it.indent && it.has_indented_lines;
        self.close_to(self.frames.iter().position(closed).unwrap_or(self.frames.len()));
        if self.follows_empty_block(line, indent) {
            self.close_to(self.frames.len() - 1);
        }
        for frame in &mut self.frames {
            frame.has_lines = true;
            frame.has_indented_lines |= indent > frame.indent;
        }
    }

    /// A `vrf` that is level with the head of a block would fit inside it too. It is one of its own
    /// if it has indented lines, or if a `!` has ended that block.
    pub fn place_vrf(
        &mut self,
        previous: &str,
        line: &str,
        following: &mut dyn Iterator<Item = &str>,
    ) {
        let indent = indent_of(line);
        if let Some(outermost) = self.frames.first()
            && outermost.indent == indent
            && Words::new(line).take_keyword("vrf")
            && (previous.trim() == "!" && !outermost.has_lines
                || following.next().is_some_and(|next| indent_of(next) > indent))
        {
            self.close_to(0);
        }
    }

    /// Where indentation is in use, a line that would fit beside an empty block is not inside it.
    fn follows_empty_block(&self, line: &str, indent: usize) -> bool {
        let [.., outer, inner] = self.frames[..] else { return false };
        let beside = || Context(self.context.0[..self.frames.len() - 1].to_vec()).parse(line);
        outer.has_indented_lines && !inner.has_lines && inner.indent == indent && beside().is_ok()
    }

    /// Also tells how many of the blocks the line stays inside.
    pub fn parse(&self, line: &str) -> Result<(usize, Parsed), Rejection> {
        let (depth, parsed) = self.context.parse(line)?;
        if self.would_stray(line, depth)
            && let Some(rejection) = self.context.misfit(line)
        {
            return Err(rejection);
        }
        // Indented under a neighbour, `route-policy NAME` lacks a direction and defines nothing.
        if matches!(parsed, Parsed::Opening(_))
            && self.is_indented_at(self.frames.len())
            && let Some(rejection) = self.context.misfit(line)
            && rejection.mismatch.problem == Problem::Incomplete
        {
            return Err(rejection);
        }
        Ok((depth, parsed))
    }

    /// Whether a line that is indented inside a block would leave it, and so mean something else.
    /// Many blocks have a `vrf` on XR, and a VRF or a family lacks commands of the block around it.
    fn would_stray(&self, line: &str, depth: usize) -> bool {
        let Some(left) = self.frames.get(depth) else { return false };
        let is_set_off = self.frames[..depth].last().is_none_or(|it| it.indent < left.indent);
        let keeps = |block: &Statement| {
            block.command.name == "vrf"
                || block.command.mode().is_some_and(|it| it.withholds(line).is_some())
        };
        indent_of(line) > left.indent
            && is_set_off
            && (Words::new(line).take_keyword("vrf") || self.context.0[depth..].iter().any(keeps))
    }

    /// Moves on from a line that was understood inside `depth` blocks.
    pub fn follow(&mut self, depth: usize, parsed: &Parsed, indent: usize) {
        self.close_to(depth);
        self.lacks_indentation |= self.frames.last().is_some_and(|it| it.indent == indent);
        self.context.follow(depth, parsed);
        self.frames.resize(self.context.0.len(), Frame { indent, ..Frame::default() });
    }

    /// Whether lines inside `depth` blocks are set off from those blocks by indentation.
    pub fn is_indented_at(&self, depth: usize) -> bool {
        self.frames[..depth].last().is_some_and(|frame| frame.has_indented_lines)
    }

    /// `exit` may be indented like the block's lines or like its head.
    pub fn exit(&mut self, indent: usize) {
        let outside = self.frames.iter().rposition(|frame| frame.indent <= indent);
        self.close_to(outside.unwrap_or(0));
    }

    pub fn close_to(&mut self, depth: usize) {
        self.frames.truncate(depth);
        self.context.0.truncate(depth);
    }
}
