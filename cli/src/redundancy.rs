//! `redundancy switchover`.

use config::syntax::Phrase;

use crate::error::Result;
use crate::router::Router;
use crate::session::Operator;

pub fn switch_over(router: &mut Router, _: &Phrase, operator: &mut dyn Operator) -> Result {
    if operator.confirm("Proceed with switchover?")? {
        let active = router.switch_over()?;
        writeln!(operator.out(), "Switchover complete: {} is active.", active.location())?;
    }
    Ok(())
}
