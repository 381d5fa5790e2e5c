//! Two tables on one link, in virtual time.

use oper::bfd::{Diagnostic, End, Link, Priority};

use super::*;

const LINK: LinkIndex = 2;
const FAST: Timers = Timers { interval_ms: 100, multiplier: 3 };
const FAILED: Verdict = Verdict::Failed { is_independent: false };

fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

fn address(side: usize) -> IpAddr {
    [10, 0, 0, side as u8 + 1].into()
}

fn path(side: usize) -> Path {
    let link = Some(Link { name: "eth0".into(), index: LINK });
    Path { peer: address(1 - side), local: address(side), link, vrf: VrfName::DEFAULT }
}

fn arrival(side: usize) -> Arrival {
    Arrival {
        source: address(1 - side),
        destination: address(side),
        link: Some(LINK),
        vrf: VrfName::DEFAULT,
        ttl: 255,
    }
}

#[derive(Default)]
struct Wire {
    packets: Vec<Packet>,
    is_refusing: bool,
}

impl Network for Wire {
    fn send(&mut self, _: &Path, packet: &Packet) -> bool {
        self.packets.extend((!self.is_refusing).then_some(*packet));
        !self.is_refusing
    }

    fn is_on(&self, _: Discriminator, link: LinkIndex) -> bool {
        link == LINK
    }

    fn close(&mut self, _: Discriminator) {}
}

struct Pair {
    now: Time,
    tables: [Table; 2],
    wires: [Wire; 2],
    /// What that side sends is lost.
    is_cut: [bool; 2],
    /// By side 0.
    sent: Vec<(Time, Packet)>,
    verdicts: [Vec<Verdict>; 2],
}

impl Pair {
    fn up() -> Self {
        let (now, wires, is_cut, sent, verdicts) = Default::default();
        let tables = [1, 2].map(|seed| Table::new(seed, false));
        let mut pair = Self { now, tables, wires, is_cut, sent, verdicts };
        (0..2).for_each(|side| pair.want(side, Owner::Bgp, Some(FAST)));
        pair.wait(500);
        assert_eq!(pair.news(), [[Verdict::Up]; 2]);
        pair.sent.clear();
        pair
    }

    fn want(&mut self, side: usize, owner: Owner, timers: Option<Timers>) {
        let wishes = timers.map(|it| (path(side), it)).into_iter().collect();
        self.tables[side].want(owner, &wishes, self.now);
    }

    fn wait(&mut self, milliseconds: u64) {
        let end = self.now + ms(milliseconds);
        while let Some(due) = self.tables.iter().filter_map(Table::deadline).min()
            && due <= end
        {
            self.now = self.now.max(due);
            (0..2).for_each(|side| self.advance(side));
        }
        self.now = end;
    }

    fn advance(&mut self, side: usize) {
        self.tables[side].advance(self.now, &mut self.wires[side]);
        for packet in std::mem::take(&mut self.wires[side].packets) {
            self.sent.extend((side == 0).then_some((self.now, packet)));
            if !self.is_cut[side] {
                self.deliver(1 - side, arrival(1 - side), &packet);
            }
        }
    }

    fn deliver(&mut self, side: usize, arrival: Arrival, packet: &Packet) {
        self.tables[side].receive(arrival, &packet.encode(), self.now, &self.wires[side]);
    }

    fn news(&mut self) -> [Vec<Verdict>; 2] {
        for (table, verdicts) in self.tables.iter_mut().zip(&mut self.verdicts) {
            verdicts
                .extend(table.take_news().into_iter().flat_map(|it| it.verdicts).map(|it| it.1));
        }
        std::mem::take(&mut self.verdicts)
    }

    fn expect_no_news(&mut self) {
        assert_eq!(self.news(), [vec![], vec![]]);
    }

    fn session(&self, side: usize) -> oper::bfd::Session {
        self.tables[side].report(self.now, Priority::Normal).sessions.remove(0)
    }

    /// What side 1 would send, changed.
    fn forged(&self, change: impl FnOnce(&mut End)) -> Packet {
        let (mut sender, ours) = (self.session(1).local, self.session(0).local);
        change(&mut sender);
        Packet { sender, your_discriminator: ours.discriminator, is_poll: false, is_final: false }
    }

    fn gaps(&self) -> Vec<Duration> {
        self.sent.windows(2).map(|pair| pair[1].0 - pair[0].0).collect()
    }
}

#[test]
fn packets_are_jittered_and_slow_while_down() {
    let mut pair = Pair::up();
    pair.wait(60_000);
    let gaps = pair.gaps();
    assert_eq!((gaps.iter().min(), gaps.iter().max()), (Some(&ms(75)), Some(&ms(100))));
    assert!(pair.sent.iter().all(|(_, it)| !it.is_poll && !it.is_final));

    pair.is_cut = [true; 2];
    pair.wait(300);
    pair.sent.clear();
    pair.wait(10_000);
    assert!(pair.gaps().iter().all(|gap| (ms(750)..=ms(1000)).contains(gap)));
    assert!(pair.sent.iter().all(|(_, it)| it.your_discriminator == 0));
}

#[test]
fn a_cut_in_one_direction_fails_both_ends_in_the_detection_time() {
    let mut pair = Pair::up();
    pair.deliver(0, arrival(0), &pair.forged(|it| it.control_plane_independent = true));
    pair.is_cut[1] = true;
    pair.wait(299);
    pair.expect_no_news();
    pair.wait(1);
    assert_eq!(pair.news(), [[Verdict::Failed { is_independent: true }], [FAILED]]);
    let diagnostics = [0, 1].map(|side| pair.session(side).local.diagnostic);
    assert_eq!(diagnostics, [Diagnostic::TIME_EXPIRED, Diagnostic::NEIGHBOR_DOWN]);

    pair.is_cut[1] = false;
    pair.wait(2000);
    assert_eq!(pair.news(), [[Verdict::Up]; 2]);
}

#[test]
fn a_slower_rate_waits_for_the_final() {
    let mut pair = Pair::up();
    pair.want(0, Owner::Bgp, Some(Timers { interval_ms: 2000, multiplier: 3 }));
    pair.deliver(0, arrival(0), &pair.forged(|_| {}));
    pair.is_cut[1] = true;
    pair.wait(1000);
    assert!(pair.sent.len() >= 10 && pair.sent.iter().all(|(_, it)| it.is_poll));
    pair.is_cut[1] = false;
    pair.wait(10_000);
    assert_eq!(pair.session(0).tx_interval_us, 2_000_000);
    pair.expect_no_news();
}

#[test]
fn no_change_of_timers_flaps_a_session() {
    let (mut pair, mut random) = (Pair::up(), fastrand::Rng::with_seed(1));
    for _ in 0..2000 {
        let timers = Timers { interval_ms: random.u32(3..3000), multiplier: random.u8(2..6) };
        pair.want(random.usize(..2), Owner::Bgp, Some(timers));
        pair.wait(random.u64(..3000));
    }
    pair.expect_no_news();
}

#[test]
fn owners_share_a_session_and_the_last_turns_it_off() {
    let mut pair = Pair::up();
    pair.want(0, Owner::Static, Some(Timers { interval_ms: 500, multiplier: 3 }));
    pair.wait(1000);
    assert_eq!(pair.session(1).detection_time_us, Some(300_000));
    pair.want(0, Owner::Bgp, None);
    pair.wait(2000);
    assert_eq!(pair.session(1).detection_time_us, Some(1_500_000));
    pair.expect_no_news();

    pair.want(0, Owner::Static, None);
    pair.wait(60_000);
    assert_eq!(pair.news(), [[Verdict::Unknown]; 2]);
    assert!(pair.tables[0].entries.is_empty() && pair.tables[0].deadline().is_none());
}

#[test]
fn a_successor_carries_on_once_it_has_the_address() {
    let mut pair = Pair::up();
    let (before, record) = (pair.session(0).local, pair.tables[0].record(true).encode().unwrap());
    pair.tables[0] = Table::new(3, true);
    pair.tables[0].resume(Record::decode(&record).unwrap().sessions, pair.now);
    (pair.wires[0].is_refusing, pair.is_cut[1]) = (true, true);
    pair.wait(185);
    pair.wires[0].is_refusing = false;
    pair.wait(500);
    pair.is_cut[1] = false;
    pair.wait(5000);
    pair.expect_no_news();
    assert_eq!(pair.session(0).local, before);
    assert!(Record::decode(&[&[9, 0], &record[2..]].concat()).is_err());
    assert!((0..record.len()).all(|len| Record::decode(&record[..len]).is_err()));
}

#[test]
fn a_host_that_may_have_been_replaced_does_not_say_down_at_once() {
    let mut pair = Pair::up();
    (pair.tables[0].is_distributed, pair.is_cut[1]) = (true, true);
    pair.wait(1200);
    assert_eq!(pair.news()[0], [FAILED]);
    assert!(pair.sent.iter().all(|(_, it)| it.sender.state == State::Up));
}

#[test]
fn packets_from_elsewhere_change_nothing() {
    let mut pair = Pair::up();
    let down = pair.forged(|it| it.state = State::Down);
    let anonymous = Packet { your_discriminator: 0, ..down };
    pair.deliver(0, Arrival { ttl: 254, ..arrival(0) }, &down);
    pair.deliver(0, Arrival { vrf: "red".parse().unwrap(), ..arrival(0) }, &down);
    pair.deliver(0, Arrival { link: None, ..arrival(0) }, &down);
    pair.deliver(0, Arrival { link: Some(LINK + 1), ..arrival(0) }, &anonymous);
    pair.deliver(0, Arrival { source: address(7), ..arrival(0) }, &anonymous);
    pair.deliver(0, arrival(0), &Packet { your_discriminator: 7, ..down });
    pair.expect_no_news();
    let discards = Discards { bad_ttl: 1, no_session: 5, ..Discards::default() };
    assert_eq!(pair.tables[0].discards, discards);

    pair.deliver(0, arrival(0), &anonymous);
    assert_eq!(pair.news()[0], [FAILED]);
}

#[test]
fn a_peer_that_wants_no_packets_gets_only_finals() {
    let changes: [fn(&mut End); 2] = [|it| it.demand = true, |it| it.required_rx_us = 0];
    for change in changes {
        let mut pair = Pair::up();
        pair.is_cut = [true; 2];
        pair.deliver(0, arrival(0), &Packet { is_poll: true, ..pair.forged(change) });
        pair.wait(290);
        assert!(matches!(pair.sent[..], [(_, Packet { is_final: true, is_poll: false, .. })]));
    }
}

#[test]
fn no_packet_keeps_a_session_from_coming_back() {
    let (mut pair, mut random) = (Pair::up(), fastrand::Rng::with_seed(1));
    for _ in 0..5000 {
        let mut bytes = pair.forged(|_| {}).encode();
        (0..3).for_each(|_| bytes[random.usize(..bytes.len())] = random.u8(..));
        pair.tables[0].receive(arrival(0), &bytes, pair.now, &pair.wires[0]);
        pair.wait(random.u64(..50));
    }
    pair.wait(10_000);
    assert_eq!([0, 1].map(|side| pair.session(side).state), [State::Up; 2]);
}
