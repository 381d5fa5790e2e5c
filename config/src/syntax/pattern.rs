//! The notation in which commands are declared.

use super::Kind;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Token {
    Keyword { typed: &'static str, stored: &'static str },
    Value { name: &'static str, kind: Kind },
}

#[derive(Clone, Debug)]
pub struct Pattern {
    /// Every sequence of tokens that the pattern allows.
    pub forms: Vec<Vec<Token>>,
    /// The keywords outside all brackets, which name the command.
    pub keywords: Vec<&'static str>,
    /// As the manual shows it.
    pub usage: String,
}

impl Pattern {
    /// # Panics
    /// If the pattern is malformed, which any test of its grammar shows.
    pub fn new(mut text: &'static str) -> Self {
        let mut pattern = Self { forms: Vec::new(), keywords: Vec::new(), usage: String::new() };
        pattern.forms = pattern.choice(&mut text, true);
        assert!(text.is_empty(), "unbalanced brackets before '{text}'");
        pattern
    }

    /// Reads alternatives up to a closing bracket or the end.
    fn choice(&mut self, text: &mut &'static str, outermost: bool) -> Vec<Vec<Token>> {
        let mut finished = Vec::new();
        let mut forms = vec![Vec::new()];
        while !text.is_empty() && !text.starts_with([')', ']']) {
            let tails = match self.punctuation(text) {
                Some(' ') => continue,
                Some('|') => {
                    finished.append(&mut forms);
                    forms.push(Vec::new());
                    continue;
                }
                Some(bracket) => {
                    let mut tails = self.choice(text, false);
                    assert!(self.punctuation(text).is_some(), "a bracket is left open");
                    tails.extend((bracket == '[').then(Vec::new));
                    tails
                }
                None => vec![vec![self.token(text, outermost)]],
            };
            let joined = |head: &Vec<Token>| -> Vec<_> {
                tails.iter().map(|tail| [head.as_slice(), tail].concat()).collect()
            };
            forms = forms.iter().flat_map(joined).collect();
        }
        finished.append(&mut forms);
        finished
    }

    fn punctuation(&mut self, text: &mut &'static str) -> Option<char> {
        let mark = text.chars().next().filter(|mark| PUNCTUATION.contains(mark))?;
        *text = &text[1..];
        self.usage.push(mark);
        Some(mark)
    }

    fn token(&mut self, text: &mut &'static str, outermost: bool) -> Token {
        let word;
        (word, *text) = text.split_at(text.find(PUNCTUATION).unwrap_or(text.len()));
        if let Some((name, kind)) = word.trim_matches(['<', '>']).split_once(':') {
            let kind = Kind::named(kind).unwrap_or_else(|| panic!("'{word}' has no known kind"));
            self.usage.push_str(&kind.placeholder());
            return Token::Value { name, kind };
        }
        let (typed, stored) = word.split_once('=').unwrap_or((word, word));
        self.usage.push_str(typed);
        self.keywords.extend(outermost.then_some(stored));
        Token::Keyword { typed, stored }
    }
}

const PUNCTUATION: [char; 6] = [' ', '|', '(', ')', '[', ']'];
