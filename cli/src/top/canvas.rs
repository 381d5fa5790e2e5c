//! Lines that fit a terminal. All text passes through here, and none of it can steer the terminal.

use unicode_width::UnicodeWidthChar;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Style {
    Plain,
    Heading,
    Good,
    Doubtful,
    Bad,
}

impl Style {
    /// The parameter of its SGR sequence (ECMA-48 8.3.117).
    fn code(self) -> Option<u8> {
        match self {
            Self::Plain => None,
            Self::Heading => Some(1),
            Self::Good => Some(32),
            Self::Doubtful => Some(33),
            Self::Bad => Some(31),
        }
    }
}

pub struct Canvas {
    rows: usize,
    columns: usize,
    lines: Vec<Vec<(Style, String)>>,
}

impl Canvas {
    pub fn new(rows: usize, columns: usize) -> Self {
        // Terminals differ in what they do after the last column.
        Self { rows, columns: columns.saturating_sub(1), lines: Vec::new() }
    }

    pub fn rows_left(&self) -> usize {
        self.rows - self.lines.len()
    }

    /// What does not fit is left out.
    pub fn line(&mut self, spans: &[(Style, &str)]) {
        let mut room = self.columns;
        let mut fit = |text: &str| {
            let fits = |&(_, width): &(char, usize)| {
                let fits = width <= room;
                room = room.saturating_sub(width);
                fits
            };
            text.chars().filter_map(glyph).take_while(fits).map(|(it, _)| it).collect()
        };
        if self.rows_left() > 0 {
            self.lines.push(spans.iter().map(|&(style, text)| (style, fit(text))).collect());
        }
    }

    pub fn into_lines(self, has_colour: bool) -> Vec<String> {
        let paint = |(style, text): (Style, String)| match style.code().filter(|_| has_colour) {
            Some(code) => format!("\x1b[{code}m{text}\x1b[m"),
            None => text,
        };
        self.lines.into_iter().map(|spans| spans.into_iter().map(paint).collect()).collect()
    }
}

/// With its width. The marks that turn the direction of writing are among those that have none.
fn glyph(character: char) -> Option<(char, usize)> {
    if character.is_control() || (character.is_whitespace() && character != ' ') {
        return Some(('?', 1));
    }
    character.width().filter(|&width| width > 0).map(|width| (character, width))
}

#[test]
fn text_stays_text_and_inside_the_window() {
    let mut canvas = Canvas::new(2, 13);
    canvas.line(&[(Style::Plain, "\x1b[2J\u{9b}\r\n\u{202e}\u{2028}é")]);
    canvas.line(&[(Style::Bad, "日本語日本"), (Style::Plain, "abc")]);
    canvas.line(&[(Style::Plain, "below")]);
    assert_eq!(canvas.into_lines(true), ["?[2J????é", "\x1b[31m日本語日本\x1b[mab"]);
}
