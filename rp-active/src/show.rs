//! Answering `show`, in either role.

use bgp_speaker::Time;
use bgp_wire::VrfName;
use ipc::speaker::{Query, Reply};
use oper::nsr::TcpStream;

use crate::Replica;

pub fn answer(vrf: VrfName, query: &Query, replica: &Replica, now: Time) -> Reply {
    match (query, replica.engine.view_in(vrf, now)) {
        (Query::Streams, _) => Reply::Streams(streams(replica)),
        (Query::Events, _) => Reply::Events(replica.events.recent(now)),
        (Query::Debug, _) => Reply::Debug(replica.engine.all_debug_switches()),
        (_, None) if replica.engine.config().is_some() => {
            Reply::Refused(format!("VRF {vrf} not found"))
        }
        (_, None) => Reply::Refused("BGP instance 'default' not active".to_owned()),
        (Query::Vrfs, Some(view)) => Reply::Vrfs(view.all_vrfs().map(|it| it.vrf()).collect()),
        (Query::AllNeighbors, Some(view)) => {
            Reply::Neighbors(view.all_vrfs().flat_map(|it| it.neighbors()).collect())
        }
        (&Query::Table(family), Some(view)) => Reply::Table(view.table(family)),
        (Query::Neighbors(None), Some(view)) => Reply::Neighbors(view.neighbors()),
        (&Query::Neighbors(Some(name)), Some(view)) => {
            Reply::Neighbors(view.neighbors_called(name))
        }
        (Query::Find(listing, start), Some(view)) => {
            view.find(listing, *start).map_or_else(Reply::Refused, Reply::Found)
        }
        (Query::Routes(listing, prefixes), Some(view)) => {
            view.routes(listing, prefixes).map_or_else(Reply::Refused, Reply::Routes)
        }
        (Query::Announcements(listing, prefixes), Some(view)) => {
            view.announcements(listing, prefixes).map_or_else(Reply::Refused, Reply::Announcements)
        }
        (&Query::Flows { family, after }, Some(view)) => Reply::Flows(view.flows(family, after)),
        (Query::Rpki, Some(view)) => Reply::Rpki(view.rpki()),
        (&Query::RpkiRecords { first, last }, Some(view)) => {
            Reply::RpkiRecords(view.rpki_records(first, last))
        }
        (Query::Dump(None), Some(view)) => Reply::Dump(view.start_dump(crate::unix_ms())),
        (Query::Dump(Some(cursor)), Some(view)) => {
            view.continue_dump(cursor.clone()).map_or_else(Reply::Refused, Reply::Dump)
        }
        (Query::Process, Some(view)) => Reply::Process(view.process()),
        (&Query::Convergence(family), Some(view)) => Reply::Convergence(view.convergence(family)),
        (&Query::UpdateGroups(family), Some(view)) => {
            Reply::UpdateGroups(view.update_groups(family))
        }
        (&Query::NextHops(family), Some(view)) => Reply::NextHops(view.next_hops(family)),
        (&Query::Route(family, rd, lookup), Some(view)) => {
            Reply::Route(view.route_in(family, rd, lookup))
        }
        (Query::Flow(flow), Some(view)) => Reply::Route(view.flow(**flow)),
        (&Query::Excerpt { family, start }, Some(view)) => {
            match ipc::encode(&view.excerpt(family, start)) {
                Ok(bytes) => Reply::Excerpt(bytes.into()),
                Err(error) => Reply::Refused(error.to_string()),
            }
        }
    }
}

fn streams(replica: &Replica) -> Vec<TcpStream> {
    let streams = replica.streams.iter().map(|(id, stream)| TcpStream {
        id: id.0,
        local: stream.handshake.endpoints.local,
        remote: stream.handshake.endpoints.remote,
        received: stream.received,
        written: stream.written(),
        let_out: stream.marks.let_out,
        acknowledged: stream.marks.acknowledged,
    });
    streams.collect()
}
