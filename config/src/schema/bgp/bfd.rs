//! The declarations for BFD under `router bgp`.

use crate::schema::Command;

pub(super) fn timers() -> [Command; 2] {
    [
        Command::new(
            "bfd minimum-interval <ms:3-30000>",
            "The time between BFD packets, in each direction (300 ms)",
        ),
        Command::new(
            "bfd multiplier <count:2-16>",
            "How many of our BFD packets the neighbour may miss (3)",
        ),
    ]
}

pub(super) fn of_neighbor() -> impl Iterator<Item = Command> {
    let switch = Command::new(
        "bfd fast-detect [strict-mode|disable]",
        "End the session when BFD fails; in strict mode, have none unless BFD is up",
    );
    [switch].into_iter().chain(timers())
}
