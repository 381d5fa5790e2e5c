//! `redundancy switchover`.

use config::syntax::Phrase;
use ipc::speaker::Request;

use crate::error::Result;
use crate::router::Router;
use crate::session::Operator;

pub fn switch_over(router: &mut Router, phrase: &Phrase, operator: &mut dyn Operator) -> Result {
    let (request, question) = match phrase.has("force") {
        true => (Request::ForceSwitchover, "Unless NSR is ready, every session is reset. Proceed?"),
        false => (Request::Switchover, "Proceed with switchover?"),
    };
    if operator.confirm(question)? {
        let active = router.switch_over(&request)?;
        writeln!(operator.out(), "Switchover complete: {} is active.", active.location())?;
    }
    Ok(())
}
