//! The text that may come with a shutdown or a reset (RFC 9003).

use bgp_wire::{ErrorKind, Notification};

use crate::ResetReason;

pub(super) fn shutdown(message: Option<&str>) -> Notification {
    let framed = message
        .and_then(|text| Some([&[u8::try_from(text.len()).ok()?], text.as_bytes()].concat()));
    Notification::with_data(ErrorKind::ADMINISTRATIVE_SHUTDOWN, &framed.unwrap_or_default())
}

impl ResetReason {
    /// A text that is cut short or is not UTF-8 is left out.
    pub(crate) fn received(notification: &Notification) -> Self {
        let Notification { kind, data } = notification;
        let has_text =
            [ErrorKind::ADMINISTRATIVE_SHUTDOWN, ErrorKind::ADMINISTRATIVE_RESET].contains(kind);
        let text = (data.split_first().filter(|_| has_text))
            .and_then(|(&len, rest)| str::from_utf8(rest.get(..len.into())?).ok());
        Self::NotificationReceived(*kind, text.filter(|it| !it.is_empty()).map(str::to_owned))
    }
}
