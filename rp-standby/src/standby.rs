//! The standby speaker's loop: follow the active, and claim its role when it is gone.

use std::time::{Duration, Instant};

use bgp_speaker::Time;
use ipc::Event;
use ipc::roles::RoleChange;
use ipc::speaker::{Applicant, Reply, Request};
use oper::nsr::SwitchoverCause;
use rp_active::{Active, Host};

use crate::claim::{Claimant, Partner};
use crate::follower::{Follower, Step};
use crate::mirror::Mirror;
use crate::promotion::{self, Succession};

/// How often to look at what gives no event: a loading snapshot, and a partner that is not there.
const POLL_INTERVAL: Duration = Duration::from_millis(5);

pub(crate) struct Standby {
    host: Host,
    /// It outlasts its session: the roles may still ask us to take over with it.
    follower: Option<Follower>,
    mirror: Option<Mirror>,
    partner: Partner,
    session: Session,
    claimant: Claimant,
    handover_cause: Option<SwitchoverCause>,
    /// Set if our last claim was to the sessions, and not for a cold start.
    succession: Option<Succession>,
}

/// Where our request to follow stands.
#[derive(Clone, Copy, PartialEq)]
enum Session {
    Down,
    AskAt(Instant),
    Asked,
    /// The active has no use for us now, and will say when it has.
    Deferred,
    /// With the progress that we last reported.
    Following(Option<(u64, u64)>),
}

impl Standby {
    pub fn new(host: Host) -> anyhow::Result<Self> {
        Ok(Self {
            follower: None,
            mirror: host.is_distributed().then(|| Mirror::connect(&host)).transpose()?,
            partner: Partner::Unreachable { since: Instant::now() },
            session: Session::Down,
            claimant: Claimant::new(host.me, host.is_distributed()),
            handover_cause: None,
            succession: None,
            host,
        })
    }

    /// Runs until this speaker is active, or is told to stop.
    pub fn run(mut self) -> anyhow::Result<Option<Active>> {
        loop {
            let mut busy = self.replay()?;
            self.ask_to_follow();
            let next_try = self.pursue_role();
            // Between any two post-its, so that the gate waits for their receipt, not for our work.
            busy |= self.hear_links()?;
            busy |= self.report_progress();
            if self.host.stop_requested().is_some() {
                return Ok(None);
            }
            if self.host.roles.is_some_and(|roles| roles.active == Some(self.host.me)) {
                return self.promote().map(Some);
            }
            if !busy {
                self.host.wait(next_try)?.for_each(drop);
            }
        }
    }

    /// Applies one post-it, and returns whether there was one.
    fn replay(&mut self) -> anyhow::Result<bool> {
        let Some(follower) = &mut self.follower else { return Ok(false) };
        let (mirror, epoch) = (&mut self.mirror, self.host.roles.unwrap_or_default().epoch);
        let step = follower.advance(|traffic| {
            if let Some(mirror) = mirror {
                mirror.forward(traffic, epoch);
            }
        })?;
        if let Step::Differs { post_it } = step {
            tracing::error!(
                "%ROUTING-BGP-2-NSR_AUDIT : The standby differs from the active at post-it {post_it}"
            );
            // The active ends our session once it is safe to, and we then start over.
            self.host.partner.send(&Request::AuditFailed { post_it });
            self.follower = None;
        }
        Ok(step != Step::Idle)
    }

    fn hear_links(&mut self) -> anyhow::Result<bool> {
        let mut heard = self.host.hear_sysdb();
        while let Some(event) = self.host.partner.try_recv() {
            heard = true;
            self.hear_partner(event)?;
        }
        if let Some((client, request)) = self.host.server.try_recv() {
            heard = true;
            let reply = self.answer(&request);
            self.host.server.send(client, &reply);
        }
        let is_following = matches!(self.session, Session::Following(Some(_)));
        if self.mirror.as_mut().is_some_and(|mirror| mirror.needs_table(is_following)) {
            heard = true;
            self.host.partner.send(&Request::ResendRoutes);
        }
        Ok(heard)
    }

    fn answer(&self, request: &Request) -> Reply {
        let follower =
            self.follower.as_ref().filter(|_| matches!(self.session, Session::Following(_)));
        match (request, follower.and_then(|it| Some((it.replica()?, it.clock)))) {
            (_, Some((replica, clock))) if let Some((vrf, query)) = request.query() => {
                rp_active::answer(vrf, query, replica, clock.now())
            }
            (Request::Follow(_), _) => Reply::NotActive(self.host.me),
            _ => Reply::WrongRole,
        }
    }

    fn hear_partner(&mut self, event: Event<Reply>) -> anyhow::Result<()> {
        let now = Instant::now();
        (self.partner, self.session) = match event {
            Event::Message(reply) => return self.hear_reply(reply),
            Event::Connected => (Partner::Reachable, Session::AskAt(now)),
            Event::Disconnected => (Partner::Unreachable { since: now }, Session::Down),
        };
        Ok(())
    }

    fn hear_reply(&mut self, reply: Reply) -> anyhow::Result<()> {
        let now = Instant::now();
        match (reply, &mut self.follower) {
            (Reply::NotActive(speaker), _) => {
                (self.partner, self.session) =
                    (Partner::NotActive(speaker), Session::AskAt(now + POLL_INTERVAL));
            }
            (Reply::Deferred, follower) => {
                (self.partner, self.session, *follower) =
                    (Partner::Reachable, Session::Deferred, None)
            }
            (Reply::Admitted { after_post_it, time_ms }, follower) => {
                *follower = Some(Follower::new(after_post_it, Time(time_ms)));
                (self.partner, self.session) = (Partner::Reachable, Session::Following(None));
                (self.handover_cause, self.succession) = (None, None);
                self.mirror.iter_mut().for_each(Mirror::start_over);
            }
            (Reply::Snapshot(piece), Some(follower)) => follower.add_snapshot_piece(&piece)?,
            (Reply::Journal { post_it, entries }, Some(follower)) => {
                follower.hold(post_it, &entries)?
            }
            (Reply::HandedOver(cause), _) => {
                (self.partner, self.handover_cause) = (Partner::HandedOver, Some(cause))
            }
            _ => {}
        }
        Ok(())
    }

    fn ask_to_follow(&mut self) {
        if matches!(self.session, Session::AskAt(at) if at <= Instant::now()) {
            let applicant = Applicant { speaker: self.host.me, build: self.host.build };
            self.host.partner.send(&Request::Follow(applicant));
            self.session = Session::Asked;
        }
    }

    fn report_progress(&mut self) -> bool {
        let progress = self.follower.as_ref().and_then(Follower::progress);
        match (self.session, progress) {
            (Session::Following(reported), Some((held, applied))) if reported != progress => {
                self.host.partner.send(&Request::Progress { held, applied });
                self.session = Session::Following(progress);
                true
            }
            _ => false,
        }
    }

    /// Asks sysdb for the active role if that is due. Returns when to look again.
    fn pursue_role(&mut self) -> Option<Instant> {
        let now = Instant::now();
        let is_served = self.partner == Partner::Reachable
            && matches!(self.session, Session::Following(_) | Session::Deferred);
        if is_served {
            self.claimant.note_active_seen();
            return self
                .follower
                .as_ref()
                .is_some_and(Follower::is_loading)
                .then_some(now + POLL_INTERVAL);
        }
        let has_replica =
            self.follower.as_ref().is_some_and(|follower| follower.replica().is_some());
        if let Some(roles) = self.host.roles.filter(|_| self.host.running.is_some())
            && let Some(change) = self.claimant.choose(&roles, self.partner, has_replica, now)
        {
            let noticed = self.succession.map_or(now, |earlier| earlier.noticed);
            let from = roles.active.filter(|_| change == RoleChange::TakeOver);
            self.succession =
                from.map(|from| Succession { from, cause: self.handover_cause, noticed });
            self.host.propose(change);
        }
        Some(now + POLL_INTERVAL)
    }

    fn promote(self) -> anyhow::Result<Active> {
        match self.succession.zip(self.follower) {
            Some((succession, follower)) => promotion::take_over(self.host, follower, succession),
            None => Active::cold_start(self.host),
        }
    }
}
