//! Our local labels: for each, what the RIB wants and what the kernel has.

use std::collections::BTreeMap;
use std::io;

use bgp_wire::Label;
use ipc::fib::Path;

use crate::netlink::{Netlink, Requests};
use crate::next_hops::Kernel;
use crate::{priority, sysctl};

/// Each may have 64 paths, and the socket takes only so many bytes at once.
const LABELS_IN_WRITE: usize = 32;

/// With no paths, there is no route.
#[derive(Default)]
struct Entry {
    wanted: Vec<Path>,
    installed: Vec<Path>,
    /// The present download has not mentioned it. It stays until the sweep.
    stale: bool,
}

#[derive(Default)]
pub struct Labels {
    entries: BTreeMap<Label, Entry>,
    backlog: Vec<Label>,
}

impl Labels {
    /// Reads the kernel's. One that we do not know is adopted as it is.
    pub fn reload(&mut self, netlink: &mut Netlink) -> io::Result<()> {
        self.entries.values_mut().for_each(|entry| entry.installed.clear());
        let found = if sysctl::has_mpls() { netlink.label_routes()? } else { Vec::new() };
        for (label, paths) in found {
            let adopted = || Entry { wanted: paths.clone(), stale: true, ..Entry::default() };
            self.entries.entry(label).or_insert_with(adopted).installed.clone_from(&paths);
        }
        // Nobody may want those any more, and the kernel may no longer take them.
        self.entries.retain(|_, entry| !(entry.stale && entry.installed.is_empty()));
        self.find_backlog();
        Ok(())
    }

    pub fn find_backlog(&mut self) {
        let behind = self.entries.iter().filter(|(_, entry)| entry.wanted != entry.installed);
        self.backlog = behind.map(|(&label, _)| label).collect();
    }

    pub fn has_backlog(&self) -> bool {
        !self.backlog.is_empty()
    }

    pub fn installed(&self) -> impl Iterator<Item = Label> {
        self.entries.iter().filter(|(_, it)| !it.installed.is_empty()).map(|(&label, _)| label)
    }

    pub fn mark_stale(&mut self) {
        self.entries.values_mut().for_each(|entry| entry.stale = true);
    }

    pub fn apply(
        &mut self,
        kernel: &mut Kernel,
        changes: Vec<(Label, Vec<Path>)>,
    ) -> io::Result<()> {
        let labels: Vec<_> = changes.iter().map(|&(label, _)| label).collect();
        for (label, paths) in changes {
            let entry = self.entries.entry(label).or_default();
            (entry.wanted, entry.stale) = (paths, false);
        }
        self.write(kernel, &labels)
    }

    pub fn sweep(&mut self) {
        self.entries.values_mut().filter(|it| it.stale).for_each(|entry| entry.wanted.clear());
        self.find_backlog();
    }

    pub fn work(&mut self, kernel: &mut Kernel, most: usize) -> io::Result<()> {
        let slice = self.backlog.split_off(self.backlog.len().saturating_sub(most));
        self.write(kernel, &slice)
    }

    fn write(&mut self, kernel: &mut Kernel, labels: &[Label]) -> io::Result<()> {
        for labels in labels.chunks(LABELS_IN_WRITE) {
            priority::give_way();
            let mut requests = Requests::default();
            let written: Vec<_> =
                labels.iter().filter(|&&label| self.request(label, &mut requests)).collect();
            kernel.route_operations += written.len() as u64;
            let mut refused = BTreeMap::from_iter(kernel.netlink.execute_all(&requests)?);
            for (position, label) in written.into_iter().enumerate() {
                let Some(entry) = self.entries.get_mut(label) else { continue };
                match refused.remove(&position) {
                    // A removal fails only if the kernel's table has shrunk, taking the label
                    // along.
                    _ if entry.wanted.is_empty() => _ = self.entries.remove(label),
                    Some(it) => kernel.failures.report(format_args!("program label {label}"), it),
                    None => entry.installed.clone_from(&entry.wanted),
                }
            }
        }
        Ok(())
    }

    /// Returns whether a request was needed.
    fn request(&mut self, label: Label, requests: &mut Requests) -> bool {
        let Some(Entry { wanted, installed, .. }) = self.entries.get(&label) else { return false };
        let differs = wanted != installed;
        match (differs, wanted.is_empty()) {
            (true, false) => requests.write_label(label, wanted, !installed.is_empty()),
            (true, true) => requests.remove_label(label),
            (false, true) => _ = self.entries.remove(&label),
            (false, false) => {}
        }
        differs
    }
}
