//! Joining the records of several sources, and finding how that differs from those in use.

use std::sync::Arc;

use ipnet::IpNet;
use oper::rpki::Record;
use serde::{Deserialize, Serialize};

use crate::{Records, SLICE};

#[derive(Clone, Serialize, Deserialize)]
pub struct Union {
    sources: Vec<Cursor>,
    old: Cursor,
    /// Stays empty with a single source, whose records are shared.
    joined: Records,
    changes: Changes,
}

/// Which routes may have another validity than before.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Changes {
    /// Sorted, and none within another.
    prefixes: Vec<IpNet>,
    pub touch_aspas: bool,
}

#[derive(Clone, Serialize, Deserialize)]
struct Cursor {
    records: Arc<Records>,
    at: usize,
}

impl Union {
    pub fn new(sources: impl IntoIterator<Item = Arc<Records>>, old: Arc<Records>) -> Self {
        let start = |records| Cursor { records, at: 0 };
        let sources = sources.into_iter().filter(|it| !it.all().is_empty()).map(start).collect();
        Self { sources, old: start(old), joined: Records::default(), changes: Changes::default() }
    }

    /// Does one slice. The last gives the outcome.
    pub fn work(&mut self) -> Option<(Arc<Records>, Changes)> {
        for _ in 0..SLICE / self.sources.len().max(1) {
            let heads = self.sources.iter().chain([&self.old]).filter_map(Cursor::peek);
            let Some(record) = heads.min() else { return Some(self.finish()) };
            let holders = self.sources.iter_mut().map(|it| usize::from(it.pass(record)));
            let is_there = holders.sum::<usize>() > 0;
            if is_there != self.old.pass(record) {
                self.changes.note(record);
            }
            if is_there && self.sources.len() > 1 {
                self.joined.push(record);
            }
        }
        None
    }

    fn finish(&mut self) -> (Arc<Records>, Changes) {
        let records = match &self.sources[..] {
            [only] => only.records.clone(),
            _ => Arc::new(std::mem::take(&mut self.joined)),
        };
        (records, std::mem::take(&mut self.changes))
    }
}

impl Cursor {
    fn peek(&self) -> Option<Record> {
        self.records.all().get(self.at).copied()
    }

    /// Steps over `record`, and returns whether it was next.
    fn pass(&mut self, record: Record) -> bool {
        let is_next = self.peek() == Some(record);
        self.at += usize::from(is_next);
        is_next
    }
}

impl Changes {
    pub fn is_empty(&self) -> bool {
        self.prefixes.is_empty() && !self.touch_aspas
    }

    /// Whether a VRP that covers `prefix` has come or gone.
    pub fn cover(&self, prefix: IpNet) -> bool {
        let before = &self.prefixes[..self.prefixes.partition_point(|it| *it <= prefix)];
        before.last().is_some_and(|it| it.contains(&prefix))
    }

    fn note(&mut self, record: Record) {
        match record {
            Record::Provider { .. } => self.touch_aspas = true,
            Record::Origin(vrp) => {
                let is_new = self.prefixes.last().is_none_or(|it| !it.contains(&vrp.prefix));
                self.prefixes.extend(is_new.then_some(vrp.prefix));
            }
        }
    }
}
