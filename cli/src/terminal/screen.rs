//! The terminal's output, a page at a time.

use std::io::{self, BufWriter, StdoutLock, Write};

use nix::libc;

use super::keyboard::{Key, Keyboard};
use crate::interrupt::{self, Stopped};

const MORE: &str = " --More-- ";
/// The rows and columns of a terminal that does not tell.
const DEFAULT_SIZE: (usize, usize) = (24, 80);

/// Writing fails with [`Stopped`] after Ctrl-C, or `q` at the end of a page.
pub struct Screen {
    pub keyboard: Keyboard,
    /// As `terminal` has set them: 0 is unlimited, and `None` follows the window.
    pub length: Option<usize>,
    pub width: Option<usize>,
    out: BufWriter<StdoutLock<'static>>,
    rows_left: usize,
    columns: usize,
    /// The bytes of the current line so far.
    written: usize,
}

impl Screen {
    pub fn open() -> io::Result<Self> {
        let (keyboard, out) = (Keyboard::open()?, BufWriter::new(io::stdout().lock()));
        let (rows_left, columns) = DEFAULT_SIZE;
        Ok(Self { keyboard, length: None, width: None, out, rows_left, columns, written: 0 })
    }

    pub fn width(&self) -> usize {
        limit(self.width, window_size().1)
    }

    pub fn start_page(&mut self) {
        self.rows_left = (limit(self.length, window_size().0) - 1).max(1);
        (self.columns, self.written) = (self.width(), 0);
    }

    /// Outside the paging.
    pub fn echo(&mut self, text: &str) -> io::Result<()> {
        self.out.write_all(text.as_bytes())?;
        if self.keyboard.has_more() && !text.ends_with('\n') { Ok(()) } else { self.out.flush() }
    }

    /// Whole lines, which neither wait for the pager nor are lost to Ctrl-C.
    pub fn say(&mut self, text: &str) -> io::Result<()> {
        self.rows_left = self.rows_left.saturating_sub(text.lines().count());
        writeln!(self.out, "{text}")?;
        self.out.flush()
    }

    fn ask_for_more(&mut self) -> io::Result<()> {
        write!(self.out, "{MORE}")?;
        self.out.flush()?;
        let key = self.keyboard.next()?;
        write!(self.out, "\r{}\r", " ".repeat(MORE.len()))?;
        match key {
            Key::Char(' ') => self.start_page(),
            Key::Enter | Key::Down => self.rows_left = 1,
            _ => return Err(io::Error::other(Stopped)),
        }
        Ok(())
    }
}

impl Write for Screen {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        for piece in bytes.split_inclusive(|&byte| byte == b'\n') {
            interrupt::check().inspect_err(|_| self.keyboard.forget())?;
            if self.rows_left == 0 && self.written == 0 {
                self.ask_for_more()?;
            }
            self.out.write_all(piece)?;
            self.written += piece.len();
            if piece.ends_with(b"\n") {
                let rows = (std::mem::take(&mut self.written) - 1).div_ceil(self.columns);
                self.rows_left = self.rows_left.saturating_sub(rows.max(1));
            }
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}

fn limit(setting: Option<usize>, window: usize) -> usize {
    match setting {
        Some(0) => usize::MAX,
        setting => setting.unwrap_or(window),
    }
}

#[allow(unsafe_code)]
pub fn window_size() -> (usize, usize) {
    let mut size = libc::winsize { ws_row: 0, ws_col: 0, ws_xpixel: 0, ws_ypixel: 0 };
    // SAFETY: this request writes one `winsize`, which outlives the call.
    unsafe { libc::ioctl(libc::STDOUT_FILENO, libc::TIOCGWINSZ, &mut size) };
    match (size.ws_row.into(), size.ws_col.into()) {
        (0, _) | (_, 0) => DEFAULT_SIZE,
        size => size,
    }
}
