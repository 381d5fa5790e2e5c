//! What a hook is told: the event's name, and then its details as `name=value`.

use oper::event::{Event, Happening};

pub fn of(Event { id, unix_ms, what }: &Event) -> Vec<String> {
    let details = match what {
        Happening::NeighborUp { vrf, neighbor, remote_as } => {
            vec![
                format!("neighbor={neighbor}"),
                format!("remote-as={remote_as}"),
                format!("vrf={vrf}"),
            ]
        }
        Happening::NeighborDown { vrf, neighbor, remote_as, reason } => vec![
            format!("neighbor={neighbor}"),
            format!("remote-as={remote_as}"),
            format!("reason={}", reason.replace(char::is_control, " ")),
            format!("vrf={vrf}"),
        ],
        Happening::Switchover(it) => vec![
            format!("active={}", it.to),
            format!("cause={}", it.cause.name()),
            format!("duration-ms={}", it.duration_ms),
        ],
        Happening::MemoryLow { used_bytes, limit_bytes }
        | Happening::MemoryNormal { used_bytes, limit_bytes } => {
            vec![format!("used-bytes={used_bytes}"), format!("limit-bytes={limit_bytes}")]
        }
    };
    let common = vec![format!("time={}", unix_ms / 1000), format!("id={}.{}", id.start, id.serial)];
    [vec![what.name().to_owned()], details, common].concat()
}
