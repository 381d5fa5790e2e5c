//! On a host of its own, the standby feeds its own RIB, so that its kernel is ready to forward.
//!
//! Replaying the journal yields all that the active tells its RIB. To start a session with ours,
//! we ask the active to start one with its own.

use ipc::rib::{Request, Rib};
use ipc::roles::Epoch;
use ipc::{Client, Event};
use rp_active::{Host, RibTraffic};

pub(crate) struct Mirror {
    rib: Client<Rib>,
    stage: Stage,
}

#[derive(PartialEq)]
enum Stage {
    Unfed,
    Asked,
    Fed,
}

impl Mirror {
    pub fn connect(host: &Host) -> anyhow::Result<Self> {
        Ok(Self { rib: host.connect_locally()?, stage: Stage::Unfed })
    }

    /// After a gap in the journal.
    pub fn start_over(&mut self) {
        self.stage = Stage::Unfed;
    }

    /// Returns whether to ask the active for the whole table. The RIB's answers are of no use,
    /// since only the active's count.
    pub fn needs_table(&mut self, is_following: bool) -> bool {
        while let Some(event) = self.rib.try_recv() {
            if !matches!(event, Event::Message(_)) {
                self.start_over();
            }
        }
        let must_ask = is_following && self.rib.is_connected() && self.stage == Stage::Unfed;
        if must_ask {
            self.stage = Stage::Asked;
        }
        must_ask
    }

    pub fn forward(&mut self, traffic: RibTraffic, epoch: Epoch) {
        match traffic {
            RibTraffic::NewSession if self.rib.is_connected() => {
                self.stage = Stage::Fed;
                self.rib.send(&Request::Hello { epoch });
            }
            RibTraffic::Request(request) if self.stage == Stage::Fed => self.rib.send(&request),
            RibTraffic::NewSession | RibTraffic::Request(_) => {}
        }
    }
}
