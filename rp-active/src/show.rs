//! Answering `show`, in either role.

use bgp_speaker::Time;
use ipc::speaker::{Query, Reply};
use oper::nsr::TcpStream;

use crate::Replica;

pub fn answer(query: &Query, replica: &Replica, now: Time) -> Reply {
    match (query, replica.engine.view(now)) {
        (Query::Streams, _) => Reply::Streams(streams(replica)),
        (Query::Debug, _) => Reply::Debug(replica.engine.debug_switches()),
        (_, None) => Reply::Refused("BGP instance 'default' not active".to_owned()),
        (&Query::Table(family), Some(view)) => Reply::Table(view.table(family)),
        (Query::Neighbors(None), Some(view)) => Reply::Neighbors(view.neighbors()),
        (&Query::Neighbors(Some(name)), Some(view)) => {
            Reply::Neighbors(view.neighbors_called(name))
        }
        (&Query::Routes { family, after }, Some(view)) => Reply::Routes(view.routes(family, after)),
        (&Query::Route(lookup), Some(view)) => Reply::Route(view.route(lookup)),
        (&Query::RoutesPassing { family, ref policy, after }, Some(view)) => {
            match view.routes_passing(family, policy, after) {
                Ok((routes, last)) => Reply::RoutesPassing(routes, last),
                Err(error) => Reply::Refused(error.with_quote()),
            }
        }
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
