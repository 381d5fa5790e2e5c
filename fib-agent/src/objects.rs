//! Our next-hop objects in the kernel.
//!
//! An object's number is derived from the name of the next hop that it serves. So a restarted
//! agent finds each one again with nothing stored, even among objects of equal content, and the
//! routes that point at it need no change.

use std::io;

use rapidhash::{RapidHashMap, RapidHashSet};

use crate::failures::Failures;
use crate::netlink::next_hop::{Content, ObjectId};
use crate::netlink::route::Target;
use crate::netlink::{Netlink, Refusal};
use crate::stable_hash;

/// Far above the numbers that people and the kernel pick.
const FIRST_ID: ObjectId = 1 << 30;
/// How many of a name's numbers are searched for an object to adopt.
const SEARCH_LENGTH: usize = 16;

struct Object {
    content: Content,
    /// Routes in the kernel that point at it.
    routes: usize,
    /// It serves a next hop.
    claimed: bool,
}

#[derive(Default)]
pub struct Objects {
    ours: RapidHashMap<ObjectId, Object>,
    foreign: RapidHashSet<ObjectId>,
    may_have_garbage: bool,
}

impl Objects {
    /// Reads the kernel's objects. When a link goes down or loses its carrier, the kernel drops
    /// those on it, and their routes, and says nothing.
    pub fn reload(&mut self, netlink: &mut Netlink) -> io::Result<()> {
        let known = std::mem::take(self).ours;
        for (id, content) in netlink.objects()? {
            let (routes, claimed) = known.get(&id).map_or((0, false), |it| (it.routes, it.claimed));
            match content {
                Some(content) => _ = self.ours.insert(id, Object { content, routes, claimed }),
                None => _ = self.foreign.insert(id),
            }
        }
        self.may_have_garbage = true;
        Ok(())
    }

    pub fn content(&self, id: ObjectId) -> Option<&Content> {
        self.ours.get(&id).map(|object| &object.content)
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

    /// Claims an object that was made for `name` and whose paths are exactly `singles`.
    pub fn adopt(&mut self, name: &str, singles: &[Content]) -> Option<ObjectId> {
        let fits = |object: &Object| match &object.content {
            Content::Group(members) => {
                members.iter().map(|&id| self.content(id)).eq(singles.iter().map(Some))
            }
            single => singles == std::slice::from_ref(single),
        };
        let mut ids = ids_for(name).take(SEARCH_LENGTH);
        let id = ids.find(|id| self.ours.get(id).is_some_and(|it| !it.claimed && fits(it)))?;
        self.ours.get_mut(&id)?.claimed = true;
        Some(id)
    }

    /// Makes an object and claims it.
    pub fn create(
        &mut self,
        netlink: &mut Netlink,
        name: &str,
        content: Content,
    ) -> Result<ObjectId, Refusal> {
        let id = ids_for(name).find(|&id| !self.exists(id)).unwrap_or(FIRST_ID);
        netlink.create_object(id, &content)?;
        self.ours.insert(id, Object { content, routes: 0, claimed: true });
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
            netlink.replace_object(id, &content)?;
            object.content = content;
        }
        Ok(())
    }

    /// The object stays for as long as a route or a group points at it.
    pub fn release(&mut self, id: ObjectId) {
        self.ours.entry(id).and_modify(|object| object.claimed = false);
        self.may_have_garbage = true;
    }

    pub fn collect_garbage(&mut self, netlink: &mut Netlink, failures: &mut Failures) {
        while std::mem::take(&mut self.may_have_garbage) {
            let members = self.ours.values().flat_map(|object| object.content.members());
            let members: RapidHashSet<_> = members.copied().collect();
            self.ours.retain(|&id, object| {
                if object.claimed || object.routes > 0 || members.contains(&id) {
                    return true;
                }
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
