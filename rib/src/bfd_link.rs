//! The RIB's link to the BFD process, which is made only once there is a need.

use std::time::Duration;

use ipc::bfd::Subscriber;
use ipc::{LinkError, Site};
use oper::Node;
use oper::bfd::{News, Owner, Wishes};
use tokio::time::{Instant, timeout_at};

/// How long a RIB that has just started waits to hear which next hops have failed.
const PATIENCE: Duration = Duration::from_secs(2);

pub struct BfdLink {
    site: Site,
    node: Node,
    subscriber: Option<Subscriber>,
    awaited_until: Option<Instant>,
}

impl BfdLink {
    pub fn new(site: Site, node: Node) -> Result<Self, LinkError> {
        let mut link = Self { site, node, subscriber: None, awaited_until: None };
        if ipc::bfd::has_started(&link.site, node) {
            link.connect()?;
            link.awaited_until = Some(Instant::now() + PATIENCE);
        }
        Ok(link)
    }

    /// Meanwhile the RIB must not speak, or it would bring back a route that BFD has taken out.
    pub fn is_awaited(&self) -> bool {
        self.awaited_until.is_some()
    }

    pub fn want(&mut self, wishes: Option<&Wishes>) -> Result<(), LinkError> {
        let Some(wishes) = wishes else { return Ok(()) };
        if self.subscriber.is_none() && !wishes.is_empty() {
            self.connect()?;
        }
        self.subscriber.iter_mut().for_each(|subscriber| subscriber.want(wishes));
        Ok(())
    }

    /// `None` when the wait is given up. Safe to cancel.
    pub async fn recv(&mut self) -> Option<News> {
        let Some(subscriber) = &mut self.subscriber else { return std::future::pending().await };
        let news = match self.awaited_until {
            Some(deadline) => timeout_at(deadline, subscriber.recv()).await.ok(),
            None => Some(subscriber.recv().await),
        };
        self.awaited_until = None;
        news
    }

    fn connect(&mut self) -> Result<(), LinkError> {
        self.subscriber = Some(Subscriber::connect(&self.site, self.node, Owner::Static)?);
        Ok(())
    }
}
