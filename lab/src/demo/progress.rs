//! The demo's running commentary.

use std::fmt::Display;
use std::io::{IsTerminal, Write, stdout};
use std::time::{Duration, Instant};

const CLEAR_LINE: &str = "\r\x1b[K";
const FRAME: Duration = Duration::from_millis(200);
/// Where a line cannot be redrawn, a new one is printed this often.
const LINE_INTERVAL: Duration = Duration::from_secs(1);

pub(super) struct Progress {
    start: Instant,
    terminal: bool,
}

/// A line that changes.
pub(super) struct Meter<'a> {
    progress: &'a Progress,
    last_line: Instant,
}

impl Progress {
    pub fn start() -> Self {
        Self { start: Instant::now(), terminal: stdout().is_terminal() }
    }

    pub fn say(&self, text: impl Display) {
        self.print(text, "\n");
    }

    pub fn meter(&self) -> Meter<'_> {
        Meter { progress: self, last_line: Instant::now() }
    }

    fn print(&self, text: impl Display, end: &str) {
        let clear = if self.terminal { CLEAR_LINE } else { "" };
        let seconds = self.start.elapsed().as_secs_f64();
        // A reader that has gone away is no reason to stop the drill.
        let _ = write!(stdout(), "{clear}{seconds:6.1} s  {text}{end}").and(stdout().flush());
    }
}

impl Meter<'_> {
    /// Shows `text`, and returns when the next frame is due.
    pub fn show(&mut self, text: impl Display) {
        if self.progress.terminal {
            self.progress.print(text, "");
        } else if self.last_line.elapsed() >= LINE_INTERVAL {
            self.last_line = Instant::now();
            self.progress.say(text);
        }
        std::thread::sleep(FRAME);
    }
}
