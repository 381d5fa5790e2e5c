//! The numbers in a statistics report.

use bgp_wire::Family;
use bgp_wire::bmp::Statistic;

use super::families_of;
use super::feeds::Feeds;
use crate::Engine;
use crate::engine::tables::with_table;
use crate::session::Transcript;
use crate::table::Rib;

pub(super) fn of_session(session: &Transcript, feeds: &Feeds, engine: &Engine) -> Vec<Statistic> {
    let (id, families) = (session.id, || families_of(session));
    let intake = |family| with_table!(&engine.default.tables, family, |table| table.intake(id));
    let mut all = vec![
        Statistic::Rejected(families().map(|family| intake(family).denied).sum()),
        Statistic::TreatedAsWithdraw(engine.default.sessions.updates_treated_as_withdraw(id)),
    ];
    all.extend(sizes(Statistic::AdjRibIn, families(), |family| intake(family).paths));
    all.extend(sizes(Statistic::LocRib, families(), |family| intake(family).best));
    if feeds.has(Rib::Sent(id)) {
        let sent = |family| feeds.get((Rib::Sent(id), family)).map_or(0, |it| it.reported() as u64);
        all.extend(sizes(Statistic::AdjRibOut, families(), sent));
    }
    all
}

pub(super) fn of_loc_rib(engine: &Engine) -> Vec<Statistic> {
    let size =
        |family| with_table!(&engine.default.tables, family, |table| table.best_path_count());
    sizes(Statistic::LocRib, Family::UNICAST.into_iter(), size)
}

/// The total, and then each family's.
fn sizes(
    statistic: fn(Option<Family>, u64) -> Statistic,
    families: impl Iterator<Item = Family>,
    size: impl Fn(Family) -> u64,
) -> Vec<Statistic> {
    let each: Vec<_> = families.map(|family| (Some(family), size(family))).collect();
    let total = (None, each.iter().map(|(_, size)| size).sum());
    [total].into_iter().chain(each).map(|(family, size)| statistic(family, size)).collect()
}
