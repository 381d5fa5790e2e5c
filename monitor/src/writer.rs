//! The thread that writes one kind of dump, so that the speaker never waits for a disk.

use std::io;
use std::path::PathBuf;
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use config::Dump;
use oper::monitoring::{self, DumpRecord};

use crate::folder::{Folder, Kind, Part};

/// The least time between two lines about trouble.
const QUIET: Duration = Duration::from_secs(60);

pub(crate) enum Order {
    /// With the Unix time in milliseconds that goes into the name.
    Begin(Dump, u64),
    Append(Vec<u8>),
    Finish,
    Abandon,
}

impl Order {
    /// Roughly the memory that it takes.
    fn weight(&self) -> usize {
        match self {
            Self::Append(bytes) => bytes.len().max(256),
            Self::Begin(..) | Self::Finish | Self::Abandon => 256,
        }
    }
}

pub(crate) struct Writer {
    shared: Arc<Shared>,
    /// From the first order on.
    orders: Option<Sender<Order>>,
}

struct Shared {
    kind: Kind,
    files: PathBuf,
    /// Never held during I/O.
    status: Mutex<Status>,
    drained: Condvar,
}

#[derive(Default)]
struct Status {
    backlog: usize,
    record: DumpRecord,
    logged_at: Option<Instant>,
}

impl Writer {
    pub fn new(kind: Kind, files: PathBuf) -> Self {
        let (status, drained) = Default::default();
        Self { shared: Arc::new(Shared { kind, files, status, drained }), orders: None }
    }

    /// The caller bounds the queue, by looking at the [`backlog`](Self::backlog).
    pub fn order(&mut self, order: Order) {
        if self.orders.is_none() {
            let (shared, (sender, receiver)) = (self.shared.clone(), mpsc::channel());
            let thread = std::thread::Builder::new().name("mrt".into());
            self.orders = thread.spawn(move || shared.serve(receiver)).ok().map(|_| sender);
        }
        let weight = order.weight();
        self.shared.status().backlog += weight;
        if self.orders.as_ref().is_none_or(|orders| orders.send(order).is_err()) {
            self.shared.status().backlog -= weight;
            self.report(weight, "there is no thread to write it");
        }
    }

    pub fn backlog(&self) -> usize {
        self.shared.status().backlog
    }

    pub fn report(&self, bytes_lost: usize, why: &str) {
        self.shared.report(bytes_lost, why);
    }

    /// Until all orders have been carried out.
    pub fn wait(&self, patience: Duration) {
        let is_busy = |status: &mut Status| status.backlog > 0;
        drop(self.shared.drained.wait_timeout_while(self.shared.status(), patience, is_busy));
    }

    pub fn describe(&self, config: &Dump) -> monitoring::Dump {
        let status = self.shared.status();
        monitoring::Dump {
            kind: self.shared.kind.name().to_owned(),
            file: config.file.to_string(),
            interval_seconds: config.interval.as_secs(),
            keep: config.keep,
            bytes_pending: status.backlog,
            record: status.record.clone(),
        }
    }
}

/// One file, from `Begin` on.
struct Job {
    config: Dump,
    name: String,
    part: Option<Part>,
    bytes_lost: usize,
}

impl Shared {
    fn status(&self) -> MutexGuard<'_, Status> {
        self.status.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn report(&self, bytes_lost: usize, why: &str) {
        let mut status = self.status();
        status.record.bytes_lost += bytes_lost as u64;
        status.record.last_error = Some(why.to_owned());
        if status.logged_at.is_none_or(|at| at.elapsed() >= QUIET) {
            status.logged_at = Some(Instant::now());
            drop(status);
            tracing::error!("%ROUTING-BGP-3-MRT : dump {}: {why}", self.kind.name());
        }
    }

    fn serve(&self, orders: Receiver<Order>) {
        let mut job = None;
        for order in orders {
            let weight = order.weight();
            match order {
                Order::Begin(config, unix_ms) => {
                    let time =
                        jiff::Timestamp::from_millisecond(unix_ms as i64).unwrap_or_default();
                    let name = time.strftime(config.file.name()).to_string();
                    self.append(job.insert(Job { config, name, part: None, bytes_lost: 0 }), &[]);
                }
                Order::Append(bytes) => job.iter_mut().for_each(|job| self.append(job, &bytes)),
                Order::Finish => job.take().into_iter().for_each(|job| self.finish(job)),
                Order::Abandon => {
                    job.take().and_then(|job| job.part).into_iter().for_each(Part::discard)
                }
            }
            self.status().backlog -= weight;
            self.drained.notify_all();
        }
    }

    /// A table with a gap is worthless, while updates go on as soon as there is room again.
    fn append(&self, job: &mut Job, bytes: &[u8]) {
        if self.kind == Kind::Table && job.bytes_lost > 0 {
            self.status().record.bytes_lost += bytes.len() as u64;
        } else if let Err(error) = self.try_append(job, bytes) {
            job.bytes_lost += bytes.len();
            let loss = match self.kind {
                Kind::Table => "this dump is lost",
                Kind::Updates => "updates are lost",
            };
            job.part.take_if(|_| self.kind == Kind::Table).into_iter().for_each(Part::discard);
            self.report(bytes.len(), &format!("cannot write {}, so {loss}: {error}", job.name));
        }
    }

    fn try_append(&self, job: &mut Job, bytes: &[u8]) -> io::Result<()> {
        if job.part.is_none() {
            let folder = Folder::open(&self.files, &job.config.file)?;
            folder.clear_up(self.kind)?;
            job.part = Some(folder.begin(&job.name, self.kind)?);
        }
        job.part.as_mut().map_or(Ok(()), |part| part.append(bytes))
    }

    fn finish(&self, Job { config, name, part, bytes_lost }: Job) {
        let Some(part) = part else { return };
        let published = part.publish().and_then(|(folder, name)| {
            if bytes_lost > 0 {
                tracing::warn!(
                    "%ROUTING-BGP-4-MRT_GAP : {name} lacks {bytes_lost} bytes of updates"
                );
            }
            config.keep.map_or(Ok(()), |keep| folder.prune(&config.file, keep))?;
            Ok(name)
        });
        match published {
            Ok(name) => {
                let record = &mut self.status().record;
                record.files_written += 1;
                record.last_file = Some(name);
            }
            Err(error) => self.report(0, &format!("cannot finish {name}: {error}")),
        }
    }
}
