//! `show bgp route-policy`.

use config::syntax::Phrase;
use ipc::speaker::{Query, Reply};

use super::bgp::{table_info, write_table};
use super::{Output, family, unexpected_reply};
use crate::error::Result;
use crate::router::Router;

pub fn routes(router: &mut Router, phrase: &Phrase, out: Output<'_>) -> Result {
    let (family, policy) = (family(phrase), phrase.text("policy").unwrap_or_default());
    let info = table_info(router, family)?;
    let mut fetch = |after| match router.ask_speaker(Query::RoutesPassing {
        family,
        policy: policy.to_owned(),
        after,
    })? {
        Reply::RoutesPassing(routes, last) => Ok((routes, last)),
        _ => Err(unexpected_reply()),
    };
    // Asked before anything is printed, since the policy may be refused.
    let (first, mut last) = fetch(None)?;
    let further = std::iter::from_fn(|| {
        Some(match fetch(Some(last.take()?)) {
            Ok((routes, next)) => {
                last = next;
                routes.into_iter().map(Ok).collect()
            }
            Err(error) => vec![Err(error)],
        })
    });
    write_table(&info, first.into_iter().map(Ok).chain(further.flatten()), out)
}
