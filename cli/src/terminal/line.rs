//! The line that is being typed, and the echo that keeps the screen like it.
//!
//! Typing at the end echoes only the character. Any other edit draws the line afresh.

use unicode_width::UnicodeWidthStr;

use super::keyboard::Key;

pub struct Line {
    prompt: String,
    /// The text on either side of the cursor.
    before: String,
    after: String,
    width: usize,
    /// The length of `before` when the line was last drawn, and the cursor's row then.
    drawn: (usize, usize),
    echo: String,
}

impl Line {
    /// In bytes. A line that has reached it takes no more.
    pub const LIMIT: usize = 64 << 10;

    pub fn new(prompt: &str, width: usize) -> Self {
        let (before, after, prompt) = (String::new(), String::new(), prompt.to_owned());
        Self { echo: prompt.clone(), prompt, before, after, width, drawn: (usize::MAX, 0) }
    }

    pub fn text(&self) -> String {
        [&*self.before, &self.after].concat()
    }

    pub fn before_cursor(&self) -> String {
        self.before.clone()
    }

    pub fn take_echo(&mut self) -> String {
        std::mem::take(&mut self.echo)
    }

    pub fn insert(&mut self, text: &str) {
        if self.before.len() + self.after.len() >= Self::LIMIT {
            return;
        }
        if self.after.is_empty() {
            self.before += text;
            self.echo += text;
        } else {
            self.redraw(|line| line.before += text);
        }
    }

    pub fn replace(&mut self, text: &str) {
        self.redraw(|line| (line.before, line.after) = (text.to_owned(), String::new()));
    }

    pub fn edit(&mut self, key: Key) {
        match key {
            Key::Char(character) => self.insert(character.encode_utf8(&mut [0; 4])),
            Key::Help => self.insert("?"),
            Key::Tab => self.insert(" "),
            Key::Left => {
                self.redraw(|it| it.before.pop().into_iter().for_each(|c| it.after.insert(0, c)))
            }
            Key::Right if !self.after.is_empty() => {
                self.redraw(|it| it.before.push(it.after.remove(0)))
            }
            Key::LineStart => self.redraw(|it| (it.after, it.before) = (it.text(), String::new())),
            Key::LineEnd => self.replace(&self.text()),
            Key::Backspace => self.redraw(|it| _ = it.before.pop()),
            Key::Delete | Key::EndOfInput if !self.after.is_empty() => {
                self.redraw(|it| _ = it.after.remove(0))
            }
            Key::EraseWord => self.redraw(|it| {
                it.before.truncate(it.before.trim_end().trim_end_matches(|c| c != ' ').len());
            }),
            Key::EraseBefore => self.redraw(|it| it.before.clear()),
            Key::EraseAfter => self.redraw(|it| it.after.clear()),
            Key::Redraw => self.redraw(|_| {}),
            _ => {}
        }
    }

    /// Goes to the next row, with `mark` after the text.
    pub fn finish(&mut self, mark: &str) {
        self.echo.extend([&self.after, mark, "\n"]);
    }

    /// Draws the line again, below what has been printed since it was finished.
    pub fn start_again(&mut self) {
        self.echo.extend([&*self.prompt, &self.before]);
        self.drawn = (usize::MAX, 0);
        if !self.after.is_empty() {
            self.redraw(|_| {});
        }
    }

    fn column(&self) -> usize {
        self.prompt.width() + self.before.width()
    }

    /// After typing, the cursor waits at the end of a full row for the next character.
    fn row(&self) -> usize {
        let (length, row) = self.drawn;
        if length == self.before.len() { row } else { self.column().saturating_sub(1) / self.width }
    }

    fn redraw(&mut self, change: impl FnOnce(&mut Self)) {
        self.step(self.row(), 'A');
        change(self);
        // The space opens the next row if the last is full.
        self.echo.extend(["\r", &self.prompt, &self.before, &self.after, " \x1B[J\r"]);
        let (cursor, end) = (self.column(), self.column() + self.after.width());
        self.step(end / self.width - cursor / self.width, 'A');
        self.step(cursor % self.width, 'C');
        self.drawn = (self.before.len(), cursor / self.width);
    }

    /// Moves the cursor up (`A`) or to the right (`C`).
    fn step(&mut self, count: usize, direction: char) {
        if count > 0 {
            self.echo += &format!("\x1B[{count}{direction}");
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn plain_typing_has_a_plain_echo() {
        let mut line = Line::new("r1#", 10);
        "show version".chars().for_each(|it| line.edit(Key::Char(it)));
        line.finish("");
        assert_eq!(line.take_echo(), "r1#show version\n");
    }

    #[test]
    fn an_edit_draws_a_wrapped_line_from_its_first_row() {
        let mut line = Line::new("r1#", 10);
        line.insert("one twö three");
        line.edit(Key::EraseWord);
        [Key::Left, Key::Backspace, Key::Char('o'), Key::LineStart]
            .into_iter()
            .for_each(|it| line.edit(it));
        assert!(line.take_echo().starts_with("r1#one twö three\x1B[1A\rr1#one twö  \x1B[J"));
        line.edit(Key::Delete);
        assert_eq!(line.take_echo(), "\rr1#ne two  \x1B[J\r\x1B[1A\x1B[3C");
    }
}
