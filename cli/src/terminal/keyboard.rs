//! The terminal's input, key by key.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, stdin};
use std::os::fd::AsFd;

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::termios::SpecialCharacterIndices::{VMIN, VQUIT, VSUSP, VTIME};
use nix::sys::termios::{InputFlags, LocalFlags, SetArg, Termios, tcgetattr, tcsetattr};

use crate::interrupt;

/// How long the rest of a key's bytes may take, and how long Ctrl-C can go unnoticed.
const PATIENCE_MS: u8 = 100;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Key {
    Char(char),
    Enter,
    Tab,
    Help,
    Up,
    Down,
    Left,
    Right,
    LineStart,
    LineEnd,
    Backspace,
    Delete,
    EraseWord,
    EraseBefore,
    EraseAfter,
    Redraw,
    Interrupt,
    EndOfInput,
    End,
    Other,
}

/// While it lives the terminal neither echoes nor edits, but still makes a signal of Ctrl-C.
pub struct Keyboard {
    original: Termios,
    unread: VecDeque<u8>,
    after_return: bool,
}

impl Keyboard {
    pub fn open() -> io::Result<Self> {
        interrupt::catch()?;
        let original = tcgetattr(stdin())?;
        let mut raw = original.clone();
        raw.local_flags -= LocalFlags::ICANON | LocalFlags::ECHO | LocalFlags::IEXTEN;
        raw.input_flags -= InputFlags::ICRNL;
        for (index, value) in [(VMIN, 1), (VTIME, 0), (VQUIT, 0), (VSUSP, 0)] {
            raw.control_chars[index as usize] = value;
        }
        tcsetattr(stdin(), SetArg::TCSANOW, &raw)?;
        Ok(Self { original, unread: VecDeque::new(), after_return: false })
    }

    /// Whether more has been typed already, as in a paste.
    pub fn has_more(&self) -> bool {
        !self.unread.is_empty()
    }

    /// Ctrl-C also drops what was typed ahead.
    pub fn forget(&mut self) {
        self.unread.clear();
    }

    pub fn next(&mut self) -> io::Result<Key> {
        let Some(byte) = self.wait_for_byte()? else { return Ok(Key::Interrupt) };
        let after_return = std::mem::replace(&mut self.after_return, byte == b'\r');
        Ok(match byte {
            b'\n' if after_return => self.next()?,
            b'\r' | b'\n' => Key::Enter,
            b'\t' => Key::Tab,
            b'?' => Key::Help,
            0x08 | 0x7F => Key::Backspace,
            0x1B => self.escape_sequence()?,
            0x00..0x20 => self.control_key(byte | 0x40)?,
            0x20..0x7F => Key::Char(byte.into()),
            0x80.. => self.wide_character(byte)?,
        })
    }

    fn control_key(&mut self, letter: u8) -> io::Result<Key> {
        Ok(match letter {
            b'A' => Key::LineStart,
            b'B' => Key::Left,
            b'C' => Key::Interrupt,
            b'D' => Key::EndOfInput,
            b'E' => Key::LineEnd,
            b'F' => Key::Right,
            b'K' => Key::EraseAfter,
            b'L' | b'R' => Key::Redraw,
            b'N' => Key::Down,
            b'P' => Key::Up,
            b'U' | b'X' => Key::EraseBefore,
            b'V' => match self.wait_for_byte()? {
                Some(byte @ 0x20..0x7F) => Key::Char(byte.into()),
                Some(_) => Key::Other,
                None => Key::Interrupt,
            },
            b'W' => Key::EraseWord,
            b'Z' => Key::End,
            _ => Key::Other,
        })
    }

    fn escape_sequence(&mut self) -> io::Result<Key> {
        if self.byte_if(|byte| matches!(byte, b'[' | b'O'))?.is_none() {
            return Ok(Key::Other);
        }
        let mut parameter = 0u8;
        while let Some(byte) = self.byte_if(|byte| (0x20..0x40).contains(&byte))? {
            parameter = parameter.saturating_mul(10).saturating_add(byte.wrapping_sub(b'0'));
        }
        Ok(match (self.byte_if(|byte| byte.is_ascii_graphic())?, parameter) {
            (Some(b'A'), _) => Key::Up,
            (Some(b'B'), _) => Key::Down,
            (Some(b'C'), _) => Key::Right,
            (Some(b'D'), _) => Key::Left,
            (Some(b'H'), _) | (Some(b'~'), 1 | 7) => Key::LineStart,
            (Some(b'F'), _) | (Some(b'~'), 4 | 8) => Key::LineEnd,
            (Some(b'~'), 3) => Key::Delete,
            _ => Key::Other,
        })
    }

    /// UTF-8 or, failing that, Latin-1.
    fn wide_character(&mut self, first: u8) -> io::Result<Key> {
        let mut bytes = vec![first];
        while bytes.len() < first.leading_ones() as usize
            && let Some(byte) = self.byte_if(|byte| byte.leading_ones() == 1)?
        {
            bytes.push(byte);
        }
        let character = str::from_utf8(&bytes).ok().and_then(|text| text.chars().next());
        if character.is_none() {
            bytes[1..].iter().rev().for_each(|&byte| self.unread.push_front(byte));
        }
        let character = character.unwrap_or(first.into());
        Ok(if character.is_control() || character == '\u{FEFF}' {
            Key::Other
        } else {
            Key::Char(character)
        })
    }

    /// `None` for Ctrl-C.
    fn wait_for_byte(&mut self) -> io::Result<Option<u8>> {
        while !interrupt::take() {
            if let Some(byte) = self.byte_if(|_| true)? {
                return Ok(Some(byte));
            }
        }
        self.forget();
        Ok(None)
    }

    fn byte_if(&mut self, fits: fn(u8) -> bool) -> io::Result<Option<u8>> {
        let (input, mut bytes) = (stdin(), [0; 4096]);
        if self.unread.is_empty() {
            match poll(&mut [PollFd::new(input.as_fd(), PollFlags::POLLIN)], PATIENCE_MS) {
                Ok(0) | Err(Errno::EINTR) => {}
                ready => match ready.and_then(|_| nix::unistd::read(&input, &mut bytes))? {
                    0 => return Err(ErrorKind::BrokenPipe.into()),
                    length => self.unread.extend(&bytes[..length]),
                },
            }
        }
        Ok(self.unread.pop_front_if(|byte| fits(*byte)))
    }
}

impl Drop for Keyboard {
    fn drop(&mut self) {
        let _ = tcsetattr(stdin(), SetArg::TCSANOW, &self.original);
    }
}
