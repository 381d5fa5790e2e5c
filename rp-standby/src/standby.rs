//! The standby speaker's loop: follow the active, and claim its role when it is gone.

use std::time::{Duration, Instant};

use ipc::Event;
use ipc::roles::{RoleChange, Roles, SpeakerId};
use ipc::speaker::{Reply, Request};
use oper::Node;
use rp_active::{Active, Host};

use crate::fence;
use crate::follower::Follower;

/// How often to look at what gives no event: a loading snapshot, and a partner that is not there.
const POLL_INTERVAL: Duration = Duration::from_millis(5);
/// How long an RP whose partner is not active waits before asking again.
const FOLLOW_INTERVAL: Duration = Duration::from_millis(10);
/// When the router starts, rp1 gives rp0 this long to become active.
const RP0_HEAD_START: Duration = Duration::from_secs(2);

pub(crate) struct Standby {
    host: Host,
    /// It outlasts its session: the roles may still ask us to take over with it.
    follower: Option<Follower>,
    session: Session,
    /// When we first heard the roles, and whether we have seen the partner at work since.
    first_heard: Option<Instant>,
    has_seen_active: bool,
    /// Our last claim, and the speaker from which it would take the role.
    claim: Option<(RoleChange, Option<SpeakerId>)>,
}

/// Where we stand with the other speaker.
#[derive(Clone, Copy, PartialEq)]
enum Session {
    Down,
    /// To ask it for a snapshot at this time.
    AskAt(Instant),
    Asked,
    /// With the progress that we last reported.
    Following(Option<(u64, u64)>),
}

impl Standby {
    pub fn new(host: Host) -> Self {
        Self {
            host,
            follower: None,
            session: Session::Down,
            first_heard: None,
            has_seen_active: false,
            claim: None,
        }
    }

    /// Runs until this speaker is active, or is told to stop.
    pub fn run(mut self) -> anyhow::Result<Option<Active>> {
        loop {
            let mut busy = self.follower.as_mut().map_or(Ok(false), Follower::advance)?;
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

    fn hear_links(&mut self) -> anyhow::Result<bool> {
        let mut heard = self.host.hear_sysdb();
        while let Some(event) = self.host.partner.try_recv() {
            heard = true;
            self.hear_partner(event)?;
        }
        if let Some((client, request)) = self.host.server.try_recv() {
            heard = true;
            let following =
                self.follower.as_ref().filter(|_| matches!(self.session, Session::Following(_)));
            let reply = match (request, following.and_then(|it| Some((it.replica()?, it.clock)))) {
                (Request::Show(query), Some((replica, clock))) => {
                    rp_active::answer(&query, &replica.engine, clock.now())
                }
                _ => Reply::WrongRole,
            };
            self.host.server.send(client, &reply);
        }
        Ok(heard)
    }

    fn hear_partner(&mut self, event: Event<Reply>) -> anyhow::Result<()> {
        match (event, &mut self.follower) {
            (Event::Connected, _) => self.session = Session::AskAt(Instant::now()),
            (Event::Disconnected, _) => self.session = Session::Down,
            (Event::Message(Reply::WrongRole), _) => {
                self.session = Session::AskAt(Instant::now() + FOLLOW_INTERVAL)
            }
            // NSR is disabled. Our request stands, for when it is enabled again.
            (Event::Message(Reply::Refused(_)), follower) => *follower = None,
            (Event::Message(Reply::Admitted { after_post_it }), follower) => {
                *follower = Some(Follower::new(after_post_it));
                self.session = Session::Following(None);
            }
            (Event::Message(Reply::Snapshot(piece)), Some(follower)) => {
                follower.add_snapshot_piece(&piece)?
            }
            (Event::Message(Reply::Journal { post_it, entries }), Some(follower)) => {
                follower.hold(post_it, &entries)?
            }
            (Event::Message(_), _) => {}
        }
        Ok(())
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

    /// Asks the partner for a snapshot, or sysdb for the active role. Returns when to try again.
    fn pursue_role(&mut self) -> Option<Instant> {
        let now = Instant::now();
        if matches!(self.session, Session::AskAt(at) if at <= now) {
            self.host.partner.send(&Request::Follow(self.host.me));
            self.session = Session::Asked;
        }
        if matches!(self.session, Session::Following(_)) {
            self.has_seen_active = true;
            return self
                .follower
                .as_ref()
                .is_some_and(Follower::is_loading)
                .then_some(now + POLL_INTERVAL);
        }
        if let Some(roles) = self.host.roles.filter(|_| self.host.running.is_some())
            && let Some(change) = self.choose_claim(&roles, now)
        {
            self.claim = Some((change, roles.active));
            self.host.propose(change);
        }
        // A request that stands is answered, or its session ends; either wakes us.
        (self.session != Session::Asked || !self.has_seen_active).then_some(now + POLL_INTERVAL)
    }

    fn choose_claim(&mut self, roles: &Roles, now: Instant) -> Option<RoleChange> {
        let me = self.host.me;
        let is_alive = |speaker: Option<SpeakerId>| {
            speaker.is_some_and(|it| it != me && it.process.is_running())
        };
        let first_heard = *self.first_heard.get_or_insert(now);
        let has_replica =
            self.follower.as_ref().is_some_and(|follower| follower.replica().is_some());
        if roles.standby == Some(me) && has_replica {
            // The session is down because the active is dead or frozen. Either way it must go.
            return (self.session == Session::Down || !is_alive(roles.active))
                .then_some(RoleChange::TakeOver);
        }
        self.has_seen_active |= is_alive(roles.active);
        let is_our_turn =
            me.node == Node::Rp0 || self.has_seen_active || now >= first_heard + RP0_HEAD_START;
        (is_our_turn && !is_alive(roles.active) && !is_alive(roles.standby))
            .then_some(RoleChange::ColdStart)
    }

    fn promote(self) -> anyhow::Result<Active> {
        let Self { host, follower, claim, .. } = self;
        let (epoch, location) = (host.roles.unwrap_or_default().epoch, host.me.node.location());
        let (Some((RoleChange::TakeOver, Some(old_active))), Some(follower)) = (claim, follower)
        else {
            tracing::info!(
                "%HA-REDCON-6-GO_ACTIVE : {location} is active in epoch {epoch}, with no sessions to take over"
            );
            return Active::cold_start(host);
        };
        let started = Instant::now();
        fence::strike(old_active);
        let (replica, clock) = follower.finish()?;
        fence::await_end(old_active)?;
        let active = Active::take_over(host, replica, clock)?;
        let elapsed = started.elapsed().as_millis();
        tracing::info!(
            "%HA-REDCON-6-GO_ACTIVE : {location} is active in epoch {epoch}, and took the sessions over in {elapsed} ms"
        );
        Ok(active)
    }
}
