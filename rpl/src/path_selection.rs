//! `set path-selection`: what becomes of a prefix's paths besides the best one.

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::sets::not_a;

/// Each statement adds to those before it. The default is the best path alone.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct PathSelection {
    pub advertise_all: bool,
    /// The best path from each neighbouring AS.
    pub advertise_group_best: bool,
    pub advertise_multipaths: bool,
    pub advertise_backup: bool,
    pub install_backup: bool,
    /// A prefix with several multipaths has a backup too.
    pub multipath_protect: bool,
}

impl PathSelection {
    pub(crate) fn parse(text: &str) -> Result<Self> {
        const OPTIONS: [&str; 3] = ["install", "multipath-protect", "advertise"];
        let words: Vec<&str> = text.split(' ').collect();
        let ([paths @ "backup", "1", options @ ..]
        | [paths @ ("all" | "best-path" | "group-best" | "multipath"), options @ ..]) = &words[..]
        else {
            let fault =
                "The paths to select are all, best-path, group-best, multipath or backup 1.";
            return Err(Error::invalid(fault));
        };
        if let Some(unknown) = options.iter().find(|option| !OPTIONS.contains(option)) {
            return Err(not_a(unknown, &format!("one of {}", OPTIONS.join(", "))));
        }
        let [install, multipath_protect, advertise] = OPTIONS.map(|it| options.contains(&it));
        Ok(Self {
            advertise_all: advertise && *paths == "all",
            advertise_group_best: advertise && *paths == "group-best",
            advertise_multipaths: advertise && *paths == "multipath",
            advertise_backup: advertise && *paths == "backup",
            // The best path and the multipaths are installed in any case.
            install_backup: install && !matches!(*paths, "best-path" | "multipath"),
            multipath_protect,
        })
    }

    pub(crate) fn add(&mut self, other: Self) {
        self.advertise_all |= other.advertise_all;
        self.advertise_group_best |= other.advertise_group_best;
        self.advertise_multipaths |= other.advertise_multipaths;
        self.advertise_backup |= other.advertise_backup;
        self.install_backup |= other.install_backup;
        self.multipath_protect |= other.multipath_protect;
    }
}
