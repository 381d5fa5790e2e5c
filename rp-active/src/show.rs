//! Answering `show bgp`, in either role.

use bgp_speaker::{Engine, Time};
use ipc::speaker::{Query, Reply};

pub fn answer(query: &Query, engine: &Engine, now: Time) -> Reply {
    let Some(view) = engine.view(now) else {
        return Reply::Refused("BGP instance 'default' not active".to_owned());
    };
    match *query {
        Query::Table(family) => Reply::Table(view.table(family)),
        Query::Neighbors(None) => Reply::Neighbors(view.neighbors()),
        Query::Neighbors(Some(address)) => {
            Reply::Neighbors(view.neighbor(address).into_iter().collect())
        }
        Query::Routes { family, after } => Reply::Routes(view.routes(family, after)),
        Query::Route(lookup) => Reply::Route(view.route(lookup)),
    }
}
