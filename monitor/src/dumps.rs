//! When dumps start and end, and what is done when the disk does not keep up.

use std::path::PathBuf;
use std::time::Duration;

use bgp_speaker::{Engine, Now, Time};
use config::Dump;
use oper::monitoring::{self, DumpCursor};

use crate::folder::Kind;
use crate::writer::{Order, Writer};

/// What may wait for the disk. A table dump then pauses, and updates are lost.
const TABLE_BACKLOG: usize = 4 << 20;
const UPDATE_BACKLOG: usize = 64 << 20;
/// How often to look again at a disk that is behind, or at a table that is still filling.
const RETRY_PAUSE: Duration = Duration::from_millis(50);
/// A disk that takes nothing for this long is reported.
const STUCK_AFTER: Duration = Duration::from_secs(10);

/// Files start at once, and then at the multiples of the interval on the calendar.
struct Schedule {
    config: Option<Dump>,
    due: Time,
    writer: Writer,
}

impl Schedule {
    fn new(kind: Kind, files: PathBuf) -> Self {
        Self { config: None, due: Time(0), writer: Writer::new(kind, files) }
    }

    /// Returns whether it differs.
    fn follow_config(&mut self, config: Option<Dump>) -> bool {
        let differs = self.config != config;
        if differs {
            (self.config, self.due) = (config, Time(0));
        }
        differs
    }

    fn begin(&mut self, now: Now) {
        let Some(config) = &self.config else { return };
        let interval = config.interval.as_millis() as u64;
        // The two clocks drift, and a file must not be named for the moment before its time.
        let nearest = (now.unix_ms + interval / 2) / interval * interval;
        let is_early = self.due != Time(0) && nearest.saturating_sub(now.unix_ms) < 1000;
        let start = if is_early { nearest.max(now.unix_ms) } else { now.unix_ms };
        self.due =
            now.time + Duration::from_millis((start / interval + 1) * interval - now.unix_ms);
        self.writer.order(Order::Begin(config.clone(), start));
    }

    fn describe(&self) -> Option<monitoring::Dump> {
        self.config.as_ref().map(|config| self.writer.describe(config))
    }
}

pub(crate) struct TableDumps {
    schedule: Schedule,
    /// Of the dump under way.
    cursor: Option<DumpCursor>,
    resume_at: Time,
    full_since: Option<Time>,
}

impl TableDumps {
    pub fn new(files: PathBuf) -> Self {
        let schedule = Schedule::new(Kind::Table, files);
        Self { schedule, cursor: None, resume_at: Time(0), full_since: None }
    }

    pub fn is_configured(&self) -> bool {
        self.schedule.config.is_some()
    }

    pub fn follow_config(&mut self, config: Option<Dump>) {
        if self.schedule.follow_config(config) && self.cursor.take().is_some() {
            self.schedule.writer.order(Order::Abandon);
        }
    }

    pub fn deadline(&self) -> Option<Time> {
        let due = if self.cursor.is_some() { Time(0) } else { self.schedule.due };
        self.is_configured().then_some(due.max(self.resume_at))
    }

    pub fn tend(&mut self, engine: &Engine, now: Now) {
        if self.deadline().is_none_or(|deadline| now.time < deadline) {
            return;
        }
        let has_room = self.schedule.writer.backlog() < TABLE_BACKLOG;
        self.full_since = self.full_since.or(Some(now.time)).filter(|_| !has_room);
        if self.full_since.is_some_and(|since| now.time - since >= STUCK_AFTER) {
            self.schedule.writer.report(0, "the disk takes nothing, so table dumps wait");
        }
        let Some(view) = engine.view(now.time).filter(|view| has_room && view.has_started()) else {
            self.resume_at = now.time + RETRY_PAUSE;
            return;
        };
        let slice = match self.cursor.take() {
            Some(cursor) => view.continue_dump(cursor),
            None => {
                self.schedule.begin(now);
                Ok(view.start_dump(now.unix_ms))
            }
        };
        let Ok(slice) = slice else { return self.schedule.writer.order(Order::Abandon) };
        self.schedule.writer.order(Order::Append(slice.bytes));
        self.cursor = slice.next;
        if self.cursor.is_none() {
            self.schedule.writer.order(Order::Finish);
        }
    }

    pub fn describe(&self) -> Option<monitoring::Dump> {
        self.schedule.describe()
    }
}

pub(crate) struct UpdateDumps(Schedule);

impl UpdateDumps {
    pub fn new(files: PathBuf) -> Self {
        Self(Schedule::new(Kind::Updates, files))
    }

    pub fn is_configured(&self) -> bool {
        self.0.config.is_some()
    }

    pub fn follow_config(&mut self, config: Option<Dump>) {
        let was_configured = self.is_configured();
        if self.0.follow_config(config) && was_configured {
            self.0.writer.order(Order::Finish);
        }
    }

    pub fn deadline(&self) -> Option<Time> {
        self.is_configured().then_some(self.0.due)
    }

    /// `records` are whole, and are written or lost together.
    pub fn tend(&mut self, records: Vec<u8>, now: Now) {
        let Some(due) = self.deadline() else { return };
        let has_room = self.0.writer.backlog() < UPDATE_BACKLOG;
        if due == Time(0) || (now.time >= due && has_room) {
            self.0.writer.order(Order::Finish);
            self.0.begin(now);
        } else if now.time >= due {
            self.0.due = now.time + STUCK_AFTER;
        }
        match records.len() {
            0 => {}
            _ if has_room => self.0.writer.order(Order::Append(records)),
            len => self.0.writer.report(len, "the disk does not keep up, so updates are lost"),
        }
    }

    pub fn wait(&mut self, patience: Duration) {
        self.0.writer.wait(patience);
    }

    pub fn describe(&self) -> Option<monitoring::Dump> {
        self.0.describe()
    }
}

#[cfg(test)]
mod tests {
    use std::fs::{self, File};

    use super::*;

    fn at(seconds: u64) -> Now {
        Now { time: Time(1 + seconds * 1000), unix_ms: seconds * 1000 }
    }

    fn dumps(files: &tempfile::TempDir, keep: Option<usize>) -> UpdateDumps {
        let mut dumps = UpdateDumps::new(files.path().to_owned());
        let (file, interval) = ("mrt/u.%H%M".parse().unwrap(), Duration::from_secs(60));
        dumps.follow_config(Some(Dump { file, interval, keep }));
        dumps
    }

    fn record(len: usize) -> Vec<u8> {
        [&[0; 8][..], &(len as u32 - 12).to_be_bytes(), &vec![7; len - 12]].concat()
    }

    /// Each with its length.
    fn listing(dumps: &mut UpdateDumps, files: &tempfile::TempDir) -> Vec<String> {
        dumps.wait(Duration::from_secs(120));
        let entries = fs::read_dir(files.path().join("mrt")).unwrap().map(Result::unwrap);
        let mut listing: Vec<_> = entries
            .map(|it| format!("{} {}", it.file_name().display(), it.metadata().unwrap().len()))
            .collect();
        listing.sort();
        listing
    }

    #[test]
    fn files_turn_over_on_the_minute_and_only_our_oldest_go() {
        let files = tempfile::tempdir().unwrap();
        fs::create_dir(files.path().join("mrt")).unwrap();
        fs::write(files.path().join("mrt/notes"), "x").unwrap();
        let mut dumps = dumps(&files, Some(2));
        for (seconds, len) in [(50, 20), (59, 20), (60, 30), (119, 30), (120, 50), (180, 70)] {
            dumps.tend(record(len), at(seconds));
        }
        let expected = [".u.0003.updates-part 70", "notes 1", "u.0001 60", "u.0002 50"];
        assert_eq!(listing(&mut dumps, &files), expected);
    }

    #[test]
    fn a_stuck_disk_loses_only_what_does_not_fit_and_a_dead_speakers_file_is_mended() {
        let files = tempfile::tempdir().unwrap();
        fs::create_dir(files.path().join("mrt")).unwrap();
        let leftover = files.path().join("mrt/.u.0000.updates-part");
        fs::write(&leftover, [record(20), record(40)[..30].to_vec()].concat()).unwrap();
        // The writer waits for the lock as it would for a disk.
        let lock = File::open(&leftover).unwrap();
        lock.lock().unwrap();
        let mut dumps = dumps(&files, None);
        (0..70).for_each(|_| dumps.tend(record(1 << 20), at(0)));
        let record = dumps.describe().unwrap().record;
        assert_eq!(record.bytes_lost, 6 << 20);
        assert!(record.last_error.unwrap().contains("does not keep up"));

        drop(lock);
        dumps.follow_config(None);
        assert_eq!(listing(&mut dumps, &files), ["u.0000 20", "u.0000.1 67108864"]);
    }

    #[test]
    fn a_link_does_not_lead_out_of_the_folder() {
        let [files, outside] = [(); 2].map(|()| tempfile::tempdir().unwrap());
        std::os::unix::fs::symlink(outside.path(), files.path().join("mrt")).unwrap();
        let mut dumps = dumps(&files, None);
        dumps.tend(record(20), at(0));
        assert_eq!(listing(&mut dumps, &files), [""; 0]);
        assert_eq!(dumps.describe().unwrap().record.bytes_lost, 20);
    }
}
