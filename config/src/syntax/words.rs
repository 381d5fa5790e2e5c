//! A cursor over the words of one line.

#[derive(Clone, Copy, Debug)]
pub struct Words<'a> {
    line: &'a str,
    rest: &'a str,
}

impl<'a> Words<'a> {
    pub fn new(line: &'a str) -> Self {
        Self { line, rest: line.trim_start() }
    }

    /// Where the next word starts, in bytes.
    pub fn offset(&self) -> usize {
        self.line.len() - self.rest.len()
    }

    pub fn peek(&self) -> Option<&'a str> {
        self.rest.split_whitespace().next()
    }

    /// Nothing is left but perhaps a `!` comment.
    pub fn is_finished(&self) -> bool {
        self.rest.is_empty() || self.rest.starts_with('!')
    }

    /// Takes the next word if it is `keyword`, in any case.
    pub fn take_keyword(&mut self, keyword: &str) -> bool {
        self.peek().is_some_and(|word| word.eq_ignore_ascii_case(keyword)) && self.next().is_some()
    }

    pub fn rest(&self) -> &'a str {
        self.rest.trim_end()
    }

    /// Takes the first `length` bytes of [`rest`](Self::rest).
    pub fn take_bytes(&mut self, length: usize) -> &'a str {
        let (taken, rest) = self.rest.split_at(length);
        self.rest = rest.trim_start();
        taken
    }

    pub fn take_rest(&mut self) -> &'a str {
        self.take_bytes(self.rest().len())
    }
}

impl<'a> Iterator for Words<'a> {
    type Item = &'a str;

    fn next(&mut self) -> Option<&'a str> {
        self.peek().map(|word| self.take_bytes(word.len()))
    }
}

pub(super) fn abbreviates(word: &str, keyword: &str) -> bool {
    keyword.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word))
}
