//! `maximum-prefix`.

use std::time::Duration;

use crate::syntax::Phrase;
use crate::{Excess, PrefixLimit};

const DEFAULT_THRESHOLD: u8 = 75;

pub(super) fn prefix_limit(command: &Phrase) -> Option<PrefixLimit> {
    let excess = if command.has("warning-only") {
        Excess::Warn
    } else if command.has("discard-extra-paths") {
        Excess::Discard
    } else {
        Excess::Disconnect { restart: command.number("minutes").map(Duration::from_mins) }
    };
    let threshold = command.number("threshold").unwrap_or(DEFAULT_THRESHOLD);
    Some(PrefixLimit { maximum: command.number("maximum")?, threshold, excess })
}
