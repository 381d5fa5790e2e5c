//! `holdfast top`: a live view of the router. One thread samples and draws; another waits for `q`.

mod canvas;
mod frame;

use std::io::{self, IsTerminal, Write};
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;
use telemetry::{Sample, Sampler};

use self::canvas::Canvas;
use self::frame::Frame;
use crate::error::Result;
use crate::interrupt;
use crate::router::Router;
use crate::terminal::keyboard::{Key, Keyboard};
use crate::terminal::screen::window_size;

const INTERVAL: Duration = Duration::from_secs(1);
/// The rows and columns of a frame that goes to no terminal: every neighbour, and every event.
const UNBOUNDED: (usize, usize) = (usize::MAX, 200);
/// They switch to the alternate screen and hide the cursor, and back.
const ENTER: &str = "\x1b[?1049h\x1b[?25l";
const LEAVE: &str = "\x1b[?25h\x1b[?1049l";

/// Prints a single frame if `once`, or if there is no terminal.
pub fn run(state_dir: &Path, once: bool) -> Result {
    let mut router = Router::connect(state_dir)?;
    let hostname = router.management()?.hostname.unwrap_or_else(|| "holdfast".to_owned());
    let mut view = View { hostname, sampler: Sampler::new(&router.site)?, last: None };
    if !once && io::stdin().is_terminal() && io::stdout().is_terminal() {
        return live(view);
    }
    // A rate needs two samples.
    view.next(UNBOUNDED);
    thread::sleep(INTERVAL);
    let lines = view.next(UNBOUNDED).into_lines(io::stdout().is_terminal());
    Ok(writeln!(io::stdout(), "{}", lines.join("\n"))?)
}

struct View {
    hostname: String,
    sampler: Sampler,
    last: Option<(Instant, Sample)>,
}

impl View {
    fn next(&mut self, (rows, columns): (usize, usize)) -> Canvas {
        let (sample, now) = (self.sampler.take(), Instant::now());
        let earlier = self.last.as_ref().map(|(then, sample)| (now - *then, sample));
        let mut canvas = Canvas::new(rows, columns);
        Frame { hostname: &self.hostname, sample: &sample, earlier }.draw(&mut canvas);
        self.last = Some((now, sample));
        canvas
    }
}

fn live(mut view: View) -> Result {
    let mut keyboard = Keyboard::open()?;
    interrupt::catch_signal(Signal::SIGTERM)?;
    // The drawing thread may be waiting for the router, so it is shut out and not waited for.
    let is_open = Arc::new(Mutex::new(true));
    let may_draw = is_open.clone();
    print(ENTER)?;
    thread::spawn(move || {
        loop {
            let lines = view.next(window_size()).into_lines(true);
            let is_open = may_draw.lock().unwrap_or_else(PoisonError::into_inner);
            if !*is_open || print(&format!("\x1b[H{}\x1b[J", lines.join("\x1b[K\n"))).is_err() {
                return;
            }
            drop(is_open);
            thread::sleep(INTERVAL);
        }
    });
    let is_end = |key: &Key| matches!(key, Key::Char('q' | 'Q') | Key::Interrupt | Key::EndOfInput);
    while keyboard.next().is_ok_and(|key| !is_end(&key)) {}
    *is_open.lock().unwrap_or_else(PoisonError::into_inner) = false;
    Ok(print(LEAVE)?)
}

fn print(text: &str) -> io::Result<()> {
    let mut out = io::stdout().lock();
    out.write_all(text.as_bytes()).and_then(|()| out.flush())
}
