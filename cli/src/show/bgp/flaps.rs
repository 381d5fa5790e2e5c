//! `show bgp dampened-paths` and `show bgp flap-statistics`.

use std::io::{self, Write};

use oper::bgp::{Flaps, Path};

use super::table::{Layout, ROUTES};
use crate::show::or_blank;
use crate::show::time::age;

pub(in crate::show) const DAMPENED: Layout = Layout {
    titles: "From            Reuse   ",
    columns: |_, path| format!("{:15} {:8}", or_blank(path.neighbor), reuse_in(path)),
    ..ROUTES
};

pub(in crate::show) const FLAPPING: Layout = Layout {
    titles: "From            Flaps Duration Reuse   ",
    columns: |_, path| {
        let count = or_blank(path.flaps.map(|it| it.count));
        let duration = or_blank(path.flaps.map(|it| age(it.duration_seconds)));
        format!("{:15} {count:5} {duration:8} {:8}", or_blank(path.neighbor), reuse_in(path))
    },
    ..ROUTES
};

fn reuse_in(path: &Path) -> String {
    or_blank(path.flaps.and_then(|it| it.reuse_in_seconds).map(age))
}

/// What follows the AS path in `show bgp PREFIX`.
pub(in crate::show) fn remark(path: &Path) -> &'static str {
    match (path.history, path.is_dampened()) {
        (true, _) => " (history entry)",
        (false, true) => ", (suppressed due to dampening)",
        (false, false) => "",
    }
}

pub(in crate::show) fn write_detail(flaps: Flaps, out: &mut dyn Write) -> io::Result<()> {
    let Flaps { penalty, count, reuse, suppress, .. } = flaps;
    let duration = age(flaps.duration_seconds);
    let reuse_in = or_blank(flaps.reuse_in_seconds.map(|it| format!(", reuse in {}", age(it))));
    writeln!(
        out,
        "      Dampinfo: penalty {penalty}, flapped {count} times in {duration}{reuse_in}"
    )?;
    let [half_life, longest] =
        [flaps.half_life_minutes, flaps.max_suppress_minutes].map(|it| age(u64::from(it) * 60));
    writeln!(
        out,
        "                half life {half_life}, suppress value {suppress}, reuse value {reuse}"
    )?;
    writeln!(out, "                Maximum suppress time {longest}")
}
