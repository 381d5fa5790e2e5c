//! Every kind of community seen as three numbers, so that one matcher and one editor serve all.
//!
//! | Kind | Fields |
//! |---|---|
//! | standard | high half, low half, 0 |
//! | large | its own three |
//! | route target, site of origin, RD | 1 for an IPv4 global part, global part, local part |
//! | cost | point of insertion, ID, cost |
//! | bandwidth | AS, bits of the bandwidth as a float, 0 |
//! | color | color, 0, 0 |

use bgp_wire::{Attributes, Community, ExtendedCommunity, LargeCommunity, RouteDistinguisher};

use super::SetKind;

pub type Fields = [u32; 3];

pub(super) fn standard_fields(community: Community) -> Fields {
    let (high, low) = community.halves();
    [high.into(), low.into(), 0]
}

/// `None` if the community is of another kind.
fn extended_fields(kind: SetKind, community: ExtendedCommunity) -> Option<Fields> {
    let whole = u64::from_be_bytes(community.0);
    let (first_two, last_four) = (u32::from((whole >> 32) as u16), whole as u32);
    match (kind, community.0) {
        (SetKind::RouteTarget, [layout @ 0..=2, 2, ..])
        | (SetKind::SiteOfOrigin, [layout @ 0..=2, 3, ..]) => Some(match layout {
            0 => [0, first_two, last_four],
            _ => [(layout == 1).into(), (whole >> 16) as u32, last_four & 0xffff],
        }),
        (SetKind::Cost, [0x03 | 0x43, 1, point, id, ..]) => {
            Some([point.into(), id.into(), last_four])
        }
        (SetKind::Bandwidth, [0x00 | 0x40, 4, ..]) => Some([first_two, last_four, 0]),
        (SetKind::Opaque, [0x03, 0x0b, ..]) => Some([last_four, 0, 0]),
        _ => None,
    }
}

/// The three types of RFC 4364 4.2 are laid out as route targets are.
pub fn rd_fields(rd: RouteDistinguisher) -> Option<Fields> {
    let [0, layout, a, b, c, d, e, f] = rd.0 else { return None };
    extended_fields(SetKind::RouteTarget, ExtendedCommunity([layout, 2, a, b, c, d, e, f]))
}

/// RFC 4360 and RFC 5668; color is in RFC 9012 4.3.
fn extended(kind: SetKind, fields: Fields) -> ExtendedCommunity {
    let [first, second, third] = fields.map(u64::from);
    let subtype = if kind == SetKind::SiteOfOrigin { 3 } else { 2 };
    let (code, value) = match kind {
        SetKind::Cost => (0x4301, first << 40 | second << 32 | third),
        SetKind::Bandwidth => (0x4004, first << 32 | second),
        SetKind::Opaque => (0x030b, first),
        _ if first == 1 => (0x0100 | subtype, second << 16 | third),
        _ if second > 0xffff => (0x0200 | subtype, second << 16 | third),
        _ => (subtype, second << 32 | third),
    };
    ExtendedCommunity((code << 48 | value).to_be_bytes())
}

/// The route's communities of one kind.
pub fn values_of(kind: SetKind, attributes: &Attributes) -> impl Iterator<Item = Fields> + Clone {
    let standard = if kind == SetKind::Community { &attributes.communities[..] } else { &[] };
    let large =
        if kind == SetKind::LargeCommunity { &attributes.large_communities[..] } else { &[] };
    let extended = attributes.extended_communities.iter();
    (standard.iter().copied().map(standard_fields))
        .chain(large.iter().map(|community| community.0))
        .chain(extended.filter_map(move |&community| extended_fields(kind, community)))
}

/// Leaves the other kinds alone.
pub fn retain_values(kind: SetKind, attributes: &mut Attributes, keep: impl Fn(Fields) -> bool) {
    match kind {
        SetKind::Community => attributes.communities.retain(|value| keep(standard_fields(*value))),
        SetKind::LargeCommunity => attributes.large_communities.retain(|value| keep(value.0)),
        _ => (attributes.extended_communities)
            .retain(|value| extended_fields(kind, *value).is_none_or(&keep)),
    }
}

/// Leaves the list sorted and without repeats.
pub fn add_values(
    kind: SetKind,
    attributes: &mut Attributes,
    values: impl Iterator<Item = Fields>,
) {
    macro_rules! merge {
        ($list:expr, $values:expr) => {{
            $list.extend($values);
            $list.sort_unstable();
            $list.dedup();
        }};
    }
    // A four-byte `peeras` has no room in a standard community.
    let standard =
        |[high, low, _]: Fields| Some(Community::new(high.try_into().ok()?, low.try_into().ok()?));
    match kind {
        SetKind::Community => merge!(attributes.communities, values.filter_map(standard)),
        SetKind::LargeCommunity => merge!(attributes.large_communities, values.map(LargeCommunity)),
        _ => merge!(attributes.extended_communities, values.map(|value| extended(kind, value))),
    }
}
