//! Our next-hop objects in the kernel.
//!
//! An object's number is derived from the name of the next hop that it serves. So a restarted
//! agent finds each one again with nothing stored, even among objects of equal content, and the
//! routes that point at it need no change.

use std::io;

use ipc::fib::Path;
use rapidhash::{RapidHashMap, RapidHashSet};

use crate::failures::Failures;
use crate::netlink::next_hop::{Content, Kind, ObjectId};
use crate::netlink::route::Target;
use crate::netlink::{Netlink, Refusal};
use crate::spread::{Spread, stands_by};
use crate::stable_hash;

/// Far above the numbers that people and the kernel pick.
const FIRST_ID: ObjectId = 1 << 30;
/// How many of a name's numbers are searched for an object to adopt.
const SEARCH_LENGTH: usize = 16;

struct Object {
    content: Content,
    /// Routes in the kernel that point at it.
    routes: usize,
    tenure: Tenure,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Tenure {
    /// It serves no next hop, though it may be a member of groups.
    Free,
    Held,
    /// It serves a next hop whose routes are about to leave.
    Vacating,
}

#[derive(Default)]
pub struct Objects {
    ours: RapidHashMap<ObjectId, Object>,
    foreign: RapidHashSet<ObjectId>,
    may_have_garbage: bool,
    /// Requests to add, change or remove one.
    pub operations: u64,
}

impl Objects {
    /// Reads the kernel's objects. When a link goes down or loses its carrier, the kernel drops
    /// those on it, and their routes, and says nothing.
    pub fn reload(&mut self, netlink: &mut Netlink) -> io::Result<()> {
        let known = std::mem::take(&mut self.ours);
        self.foreign.clear();
        for (id, content) in netlink.objects()? {
            let (routes, tenure) =
                known.get(&id).map_or((0, Tenure::Free), |it| (it.routes, it.tenure));
            match content {
                Some(content) => _ = self.ours.insert(id, Object { content, routes, tenure }),
                None => _ = self.foreign.insert(id),
            }
        }
        self.may_have_garbage = true;
        Ok(())
    }

    pub fn content(&self, id: ObjectId) -> Option<&Content> {
        self.ours.get(&id).map(|object| &object.content)
    }

    pub fn kind(&self, id: ObjectId) -> Option<Kind> {
        self.content(id).map(Content::kind)
    }

    pub fn tenure(&self, id: ObjectId) -> Option<Tenure> {
        self.ours.get(&id).map(|object| object.tenure)
    }

    pub fn count(&self) -> usize {
        self.ours.len()
    }

    pub fn exists(&self, id: ObjectId) -> bool {
        self.ours.contains_key(&id) || self.foreign.contains(&id)
    }

    pub fn routes(&self, id: ObjectId) -> usize {
        self.ours.get(&id).map_or(0, |object| object.routes)
    }

    /// Notes that a route in the kernel has changed its target.
    pub fn count_move(&mut self, from: Option<Target>, to: Option<Target>) {
        if let Some(object) = self.behind(to) {
            object.routes += 1;
        }
        if let Some(object) = self.behind(from) {
            object.routes = object.routes.saturating_sub(1);
            self.may_have_garbage |= object.routes == 0;
        }
    }

    fn behind(&mut self, target: Option<Target>) -> Option<&mut Object> {
        let Target::Object(id) = target? else { return None };
        self.ours.get_mut(&id)
    }

    /// Whether the object sends traffic where `spread` does, and could be made to follow it fully.
    pub fn can_serve(&self, id: ObjectId, spread: &Spread) -> bool {
        self.kind(id) >= Some(spread.kind()) && self.active_paths(id) == spread.active
    }

    fn active_paths(&self, id: ObjectId) -> Vec<Path> {
        let members = match self.content(id) {
            Some(Content::Group(_, members)) => members,
            Some(Content::Single(_, path)) => return vec![*path],
            None => return Vec::new(),
        };
        let weights = || members.iter().map(|member| member.weight.into());
        let active = members.iter().filter(|member| !stands_by(member.weight.into(), weights()));
        let mut paths: Vec<_> = active.flat_map(|member| self.active_paths(member.id)).collect();
        paths.sort_unstable();
        paths
    }

    /// A free object that was made for `name`.
    pub fn find(&self, name: &str, fits: impl Fn(ObjectId) -> bool) -> Option<ObjectId> {
        let mut ids = ids_for(name).take(SEARCH_LENGTH);
        ids.find(|&id| self.tenure(id) == Some(Tenure::Free) && fits(id))
    }

    /// Makes an object, which is free.
    pub fn create(
        &mut self,
        netlink: &mut Netlink,
        name: &str,
        content: Content,
    ) -> Result<ObjectId, Refusal> {
        let id = ids_for(name).find(|&id| !self.exists(id)).unwrap_or(FIRST_ID);
        self.operations += 1;
        netlink.create_object(id, &content)?;
        self.ours.insert(id, Object { content, routes: 0, tenure: Tenure::Free });
        Ok(id)
    }

    /// Changes an object under its routes, if it differs.
    pub fn update(
        &mut self,
        netlink: &mut Netlink,
        id: ObjectId,
        content: Content,
    ) -> Result<(), Refusal> {
        if let Some(object) = self.ours.get_mut(&id).filter(|it| it.content != content) {
            self.operations += 1;
            netlink.replace_object(id, &content)?;
            self.may_have_garbage |= content.kind() != Kind::Single;
            object.content = content;
        }
        Ok(())
    }

    /// A free object stays for as long as a route or a group points at it.
    pub fn set_tenure(&mut self, id: ObjectId, tenure: Tenure) {
        self.ours.entry(id).and_modify(|object| object.tenure = tenure);
        self.may_have_garbage |= tenure == Tenure::Free;
    }

    /// Removes an object with all of its routes. [`reload`](Self::reload) afterwards.
    pub fn remove_with_routes(&mut self, netlink: &mut Netlink, id: ObjectId) -> bool {
        self.operations += 1;
        netlink.remove_object(id).is_ok()
    }

    /// Takes a member out of all its groups in one step, unless that would empty one of them.
    /// Changing a group instead makes the kernel walk its table, to tell listeners of each route.
    pub fn remove_member(&mut self, netlink: &mut Netlink, id: ObjectId) {
        let is_last = |group: &Object| matches!(group.content.members(), [only] if only.id == id);
        if self.routes(id) > 0 || self.ours.values().any(is_last) {
            return;
        }
        self.operations += 1;
        if netlink.remove_object(id).is_ok() {
            self.ours.remove(&id);
            for object in self.ours.values_mut() {
                if let Content::Group(_, members) = &mut object.content {
                    members.retain(|member| member.id != id);
                }
            }
        }
    }

    pub fn collect_garbage(&mut self, netlink: &mut Netlink, failures: &mut Failures) {
        while std::mem::take(&mut self.may_have_garbage) {
            let members = self.ours.values().flat_map(|object| object.content.members());
            let members: RapidHashSet<_> = members.map(|member| member.id).collect();
            self.ours.retain(|&id, object| {
                if object.tenure != Tenure::Free || object.routes > 0 || members.contains(&id) {
                    return true;
                }
                self.operations += 1;
                let removal = netlink.remove_object(id);
                // A group that goes may leave its members unused.
                self.may_have_garbage |= removal.is_ok() && !object.content.members().is_empty();
                removal
                    .map_err(|it| failures.report(format_args!("remove next hop {id}"), it))
                    .is_err()
            });
        }
    }
}

/// The numbers that `name` may have, best first.
fn ids_for(name: &str) -> impl Iterator<Item = ObjectId> + use<> {
    let hash = stable_hash(name);
    (0..FIRST_ID).map(move |step| FIRST_ID + hash.wrapping_add(step) % FIRST_ID)
}
