//! One next hop, and the kernel objects that serve it.

use bgp_wire::Family;
use ipc::fib::Forwarding;

use super::Kernel;
use crate::failures::Failures;
use crate::netlink::Refusal;
use crate::netlink::next_hop::{Content, Kind, Member, ObjectId};
use crate::netlink::route::Target;
use crate::objects::{Objects, Tenure};
use crate::spread::{Branch, INTO_DEFAULT_VRF, Spread};

/// Another's object, on which routes of this next hop have stayed.
pub struct Loan {
    pub object: ObjectId,
    pub routes: usize,
}

pub struct NextHop {
    pub name: String,
    family: Family,
    /// The target, if it needs no object.
    plain: Option<Target>,
    pub spread: Spread,
    /// How many routes want it.
    pub routes: usize,
    /// What a route that is written points at; `None` keeps the routes out of the kernel.
    pub target: Option<Target>,
    /// Groups that it has taken over, with the routes on them.
    pub inherited: Vec<ObjectId>,
    pub loans: Vec<Loan>,
}

impl NextHop {
    pub fn new(name: String, family: Family) -> Self {
        let (plain, spread, routes, target, inherited, loans) = Default::default();
        Self { name, family, plain, spread, routes, target, inherited, loans }
    }

    /// Returns the branches that have gone, if none has come in their place.
    pub fn redefine(&mut self, forwarding: &Forwarding) -> Vec<Branch> {
        let old = std::mem::replace(&mut self.spread, Spread::of(&self.name, forwarding));
        self.plain = (*forwarding == Forwarding::Discard).then_some(Target::Blackhole);
        if self.spread.active.contains(&INTO_DEFAULT_VRF) {
            (self.plain, self.spread) = (Some(Target::Throw), Spread::default());
        }
        let has = |spread: &Spread, it: &Branch| spread.branches().any(|own| own.name == it.name);
        if self.spread.branches().any(|new| !has(&old, new)) {
            return Vec::new();
        }
        old.branches().filter(|old| !has(&self.spread, old)).cloned().collect()
    }

    /// The object that stands for a branch in groups.
    pub fn find_member(&self, objects: &Objects, branch: &Branch) -> Option<ObjectId> {
        let content = Content::single(self.family, branch.path);
        objects.find(&branch.name, |id| objects.content(id) == Some(&content))
    }

    /// Those that it holds.
    pub fn objects(&self) -> impl Iterator<Item = ObjectId> {
        self.object().into_iter().chain(self.inherited.iter().copied())
    }

    pub fn uses_groups(&self) -> bool {
        self.spread.kind() != Kind::Single || !self.inherited.is_empty()
    }

    /// Whether a route that points at `id` may stay there.
    pub fn lodges_on(&self, id: ObjectId) -> bool {
        self.inherited.contains(&id) || self.loans.iter().any(|loan| loan.object == id)
    }

    /// Brings the kernel's objects into line with `spread`, writing only what differs.
    pub fn realise(&mut self, kernel: &mut Kernel) {
        if self.spread.active.is_empty() {
            self.release(&mut kernel.objects);
            self.target = self.plain;
            return;
        }
        let objects = &kernel.objects;
        let adoptable = || objects.find(&self.name, |id| objects.can_serve(id, &self.spread));
        let own = self.object().or_else(adoptable);
        // A group stays one when it shrinks to one path, so that its routes need not move.
        let kind = own.and_then(|id| objects.kind(id)).unwrap_or(Kind::Single);
        let (in_place, kind) = (kind >= self.spread.kind(), kind.max(self.spread.kind()));
        let has_groups = kind != Kind::Single || self.uses_groups();
        let members = if has_groups { self.install_members(kernel) } else { Vec::new() };

        self.update_inherited(kernel, &members);
        // The old paths serve better than none until the next try.
        let new = self.write(kernel, own.filter(|_| in_place), kind, &members).or(own);
        own.into_iter().for_each(|id| kernel.objects.set_tenure(id, Tenure::Free));
        self.target = new.map(Target::Object);
        let tenure = if self.spread.is_impaired { Tenure::Vacating } else { Tenure::Held };
        self.objects().for_each(|id| kernel.objects.set_tenure(id, tenure));
    }

    fn update_inherited(&mut self, kernel: &mut Kernel, members: &[Member]) {
        for id in std::mem::take(&mut self.inherited) {
            let kind = kernel.objects.kind(id).filter(|&kind| kind >= self.spread.kind());
            match kind.and_then(|kind| self.write(kernel, Some(id), kind, members)) {
                Some(id) => self.inherited.push(id),
                None => kernel.objects.set_tenure(id, Tenure::Free),
            }
        }
    }

    fn write(
        &self,
        Kernel { netlink, objects, failures, .. }: &mut Kernel,
        in_place: Option<ObjectId>,
        kind: Kind,
        members: &[Member],
    ) -> Option<ObjectId> {
        let content = match kind {
            Kind::Single => Content::single(self.family, *self.spread.active.first()?),
            _ if members.is_empty() => return None,
            _ => Content::Group(kind, members.to_vec()),
        };
        let written = match in_place {
            Some(id) => objects.update(netlink, id, content).map(|()| id),
            None => objects.create(netlink, &self.name, content),
        };
        written.map_err(|refusal| report(failures, &self.name, refusal)).ok()
    }

    fn install_members(
        &self,
        Kernel { netlink, objects, failures, .. }: &mut Kernel,
    ) -> Vec<Member> {
        self.spread.members(|branch| {
            self.find_member(objects, branch).or_else(|| {
                let content = Content::single(self.family, branch.path);
                let created = objects.create(netlink, &branch.name, content);
                created.map_err(|refusal| report(failures, &branch.name, refusal)).ok()
            })
        })
    }

    fn object(&self) -> Option<ObjectId> {
        let Target::Object(id) = self.target? else { return None };
        Some(id)
    }

    pub fn release(&mut self, objects: &mut Objects) {
        self.objects().for_each(|id| objects.set_tenure(id, Tenure::Free));
        self.target = None;
        self.inherited.clear();
        self.loans.clear();
    }
}

fn report(failures: &mut Failures, name: &str, refusal: Refusal) {
    match refusal.errno {
        // The link has just gone, and the RIB is about to hear of it.
        libc::ENETDOWN | libc::ENODEV => failures.expect_retry(),
        _ => failures.report(format_args!("install next hop {name}"), refusal),
    }
}
