//! The paths that this kernel cannot take. They count in the RIB, and stay out of the download.

use ipc::fib::{Forwarding, LinkIndex, Path};
use oper::{DataPlane, Obstacle};

/// Stands for the device of a VRF that has none. Linux gives this number to no link.
pub const MISSING_DEVICE: LinkIndex = 0;

fn to_path(path: &Path, plane: DataPlane) -> Option<Obstacle> {
    match path {
        Path { interface: MISSING_DEVICE, .. } => Some(plane.obstacle_to_vrf(true)),
        _ => (!plane.mpls && !path.labels.is_empty()).then_some(Obstacle::KernelLacksMpls),
    }
}

/// `None` if any of them can be taken.
fn to_paths<'a>(paths: impl Iterator<Item = &'a Path>, plane: DataPlane) -> Option<Obstacle> {
    paths.map(|path| to_path(path, plane)).min()?
}

pub fn to_route(forwarding: &Forwarding, plane: DataPlane) -> Option<Obstacle> {
    match forwarding {
        Forwarding::Unreachable | Forwarding::Discard => None,
        Forwarding::Paths(paths) => to_paths(paths.iter(), plane),
        Forwarding::Legs(legs) => to_paths(legs.iter().flat_map(|leg| &leg.paths), plane),
    }
}

pub fn to_label(paths: &[Path], plane: DataPlane) -> Option<Obstacle> {
    if plane.mpls { to_paths(paths.iter(), plane) } else { Some(Obstacle::KernelLacksMpls) }
}

pub fn clear_route(mut forwarding: Forwarding, plane: DataPlane) -> Forwarding {
    if to_route(&forwarding, plane).is_some() {
        return Forwarding::Unreachable;
    }
    let clear = |paths: &mut Vec<Path>| paths.retain(|path| to_path(path, plane).is_none());
    match &mut forwarding {
        Forwarding::Unreachable | Forwarding::Discard => {}
        Forwarding::Paths(paths) => clear(paths),
        Forwarding::Legs(legs) => legs.iter_mut().for_each(|leg| clear(&mut leg.paths)),
    }
    forwarding
}

pub fn clear_label(paths: &[Path], plane: DataPlane) -> Vec<Path> {
    paths.iter().filter(|path| plane.mpls && to_path(path, plane).is_none()).copied().collect()
}
