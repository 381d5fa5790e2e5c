//! The running commentary of the demo and the drills.

use std::fmt::Display;
use std::io::{IsTerminal, Write, stderr, stdout};
use std::time::{Duration, Instant};

const CLEAR_LINE: &str = "\r\x1b[K";
const FRAME: Duration = Duration::from_millis(200);
/// Where a line cannot be redrawn, a new one is printed this often.
const LINE_INTERVAL: Duration = Duration::from_secs(1);

pub(crate) struct Progress {
    start: Instant,
    terminal: bool,
    aside: bool,
}

/// A line that changes.
pub(crate) struct Meter<'a> {
    progress: &'a Progress,
    last_line: Instant,
}

impl Progress {
    pub fn start() -> Self {
        Self::start_aside(false)
    }

    /// On standard error if `aside`, which leaves the standard output to JSON.
    pub fn start_aside(aside: bool) -> Self {
        let terminal = if aside { stderr().is_terminal() } else { stdout().is_terminal() };
        Self { start: Instant::now(), terminal, aside }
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
        let out: &mut dyn Write = if self.aside { &mut stderr() } else { &mut stdout() };
        // A reader that has gone away is no reason to stop the drill.
        let _ = write!(out, "{clear}{seconds:6.1} s  {text}{end}").and(out.flush());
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
