//! Measuring this process's memory, for the engine's limit.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::time::{Duration, Instant};

use bgp_speaker::{Input, MemoryUse};
use nix::unistd::{SysconfVar, sysconf};

use super::Active;

/// About one slice of work, so that no table can fill between two measurements.
const INTERVAL: Duration = Duration::from_millis(1);
/// A smaller change is not worth an entry in the journal.
const STEP: u64 = 256 << 10;

pub(super) struct Gauge {
    statm: File,
    page_size: u64,
    default_limit: u64,
    next: Instant,
    reported: u64,
    /// Stands for a snapshot, all of which may wait in the queue of a slow link.
    copy: u64,
}

impl Gauge {
    /// By default a speaker may have what leaves room for its copy during a snapshot, for the RIB,
    /// the FIB agent and the kernel's routes, and on one host for the other speaker too.
    pub fn new(is_distributed: bool) -> io::Result<Self> {
        let read = |path: &Path| fs::read_to_string(path).ok();
        let available = available(read).ok_or_else(|| io::Error::other("no /proc/meminfo"))?;
        Ok(Self {
            statm: File::open("/proc/self/statm")?,
            page_size: sysconf(SysconfVar::PAGE_SIZE)?.map_or(4096, |size| size as u64),
            default_limit: available / if is_distributed { 3 } else { 4 },
            next: Instant::now(),
            reported: 0,
            copy: 0,
        })
    }

    /// Without the pages of files, which the kernel can drop.
    fn resident(&self) -> Option<u64> {
        let mut text = [0; 160];
        let len = self.statm.read_at(&mut text, 0).ok()?;
        let mut pages = str::from_utf8(&text[..len]).ok()?.split(' ').map(str::parse::<u64>);
        let (resident, shared) = (pages.nth(1)?.ok()?, pages.next()?.ok()?);
        Some(resident.saturating_sub(shared) * self.page_size)
    }

    /// A measurement that is news. No peer is to blame for a snapshot, so that does not count.
    fn read(&mut self, is_copied: bool) -> Option<MemoryUse> {
        let now = Instant::now();
        if now < self.next {
            return None;
        }
        self.next = now + INTERVAL;
        let mut resident = self.resident()?;
        if is_copied {
            resident = resident.saturating_sub(self.copy).max(self.reported);
        } else {
            self.copy = resident;
        }
        (resident.abs_diff(self.reported) >= STEP).then(|| {
            self.reported = resident;
            MemoryUse { resident, default_limit: self.default_limit }
        })
    }
}

impl Active {
    pub(super) fn measure_memory(&mut self) {
        if let Some(memory) = self.gauge.read(self.follower.needs_tending()) {
            self.tell(Input::Memory(memory));
        }
    }
}

/// The least of the machine's memory and the limits of our control group and of those around it.
fn available(read: impl Fn(&Path) -> Option<String>) -> Option<u64> {
    let meminfo = read(Path::new("/proc/meminfo"))?;
    let total = meminfo.lines().find_map(|line| line.strip_prefix("MemTotal:"))?;
    let machine = total.trim().strip_suffix(" kB")?.parse::<u64>().ok()? << 10;
    let groups = read(Path::new("/proc/self/cgroup")).unwrap_or_default();
    let limits = groups.lines().filter_map(|line| {
        let (root, file, group) = match line.split_once(':')?.1.split_once(':')? {
            ("", group) => ("/sys/fs/cgroup", "memory.max", group),
            ("memory", group) => ("/sys/fs/cgroup/memory", "memory.limit_in_bytes", group),
            _ => return None,
        };
        let limit = |group| read(&Path::new(root).join(group).join(file))?.trim().parse().ok();
        Path::new(group.trim_start_matches('/')).ancestors().filter_map(limit).min()
    });
    limits.chain([machine]).min()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tightest_of_machine_and_control_groups_counts() {
        let with = |groups: &str| {
            available(|path| {
                let text = match path.to_str()? {
                    "/proc/meminfo" => "MemTotal:        8 kB\nMemFree: 1 kB\n",
                    "/proc/self/cgroup" => groups,
                    "/sys/fs/cgroup/a/b/memory.max" => "max\n",
                    "/sys/fs/cgroup/a/memory.max" => "5000\n",
                    "/sys/fs/cgroup/memory/memory.limit_in_bytes" => "3000\n",
                    _ => return None,
                };
                Some(text.to_owned())
            })
        };
        assert_eq!(with("0::/\n"), Some(8192));
        assert_eq!(with("0::/a/b\n"), Some(5000));
        assert_eq!(with("4:memory:/unseen\n1:cpu:/\n0::/\n"), Some(3000));
    }
}
