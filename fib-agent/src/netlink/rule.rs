//! Policy rules (`struct fib_rule_hdr`), which say in what order the kernel consults its tables.
//!
//! Linux looks in the default VRF's table of local addresses before it looks in a VRF's table. A
//! customer could then reach those addresses, and could not use them for hosts of its own.

use bgp_wire::Family;

use super::wire::{self, find};
use super::{Netlink, Refusal};
use crate::PROTOCOL;

const STRUCTURE_SIZE: usize = 12;
const TABLE_OFFSET: usize = 4;
const FRA_PRIORITY: u16 = 6;
const FRA_L3MDEV: u16 = 19;
const FRA_PROTOCOL: u16 = 21;
const FR_ACT_TO_TBL: u8 = 1;

/// The rules of priority 0 that matter here.
#[derive(Clone, Copy, PartialEq)]
enum Rule {
    Local,
    /// Ours: look in the table of the packet's VRF, if it has one.
    Vrf,
}

impl Netlink {
    /// A new rule goes last among those of its priority, so the local one is made again behind
    /// ours. Neither is ever missing, and other programs' rules keep their places after the two.
    pub fn put_vrf_tables_first(&mut self, family: Family) -> Result<(), Refusal> {
        let rules = self.first_rules(family)?;
        if rules.first() != Some(&Rule::Local) {
            return Ok(());
        }
        if !rules.contains(&Rule::Vrf) {
            self.change_rule(libc::RTM_NEWRULE, family, Rule::Vrf)?;
        }
        if !rules.ends_with(&[Rule::Vrf, Rule::Local]) {
            self.change_rule(libc::RTM_NEWRULE, family, Rule::Local)?;
        }
        self.change_rule(libc::RTM_DELRULE, family, Rule::Local)
    }

    pub fn restore_rules(&mut self, family: Family) -> Result<(), Refusal> {
        match self.first_rules(family)?.contains(&Rule::Vrf) {
            true => self.change_rule(libc::RTM_DELRULE, family, Rule::Vrf),
            false => Ok(()),
        }
    }

    fn first_rules(&mut self, family: Family) -> Result<Vec<Rule>, Refusal> {
        let mut structure = [0; STRUCTURE_SIZE];
        structure[0] = wire::family_code(family);
        let rules = self.list(libc::RTM_GETRULE, &structure, |payload| {
            let find = |kind| find(payload, STRUCTURE_SIZE, kind);
            // Priority 0 is left unsaid.
            if payload.first() != structure.first() || find(FRA_PRIORITY).is_some() {
                return None;
            }
            match (*payload.get(TABLE_OFFSET)?, find(FRA_PROTOCOL)) {
                (libc::RT_TABLE_LOCAL, _) => Some(Rule::Local),
                (_, Some([PROTOCOL])) => Some(Rule::Vrf),
                _ => None,
            }
        });
        match rules.map_err(Refusal::from) {
            // This kernel has no rules for the family.
            Err(it) if matches!(it.errno, libc::EAFNOSUPPORT | libc::EOPNOTSUPP) => Ok(Vec::new()),
            rules => rules,
        }
    }

    fn change_rule(&mut self, change: u16, family: Family, rule: Rule) -> Result<(), Refusal> {
        let table = if rule == Rule::Local { libc::RT_TABLE_LOCAL } else { libc::RT_TABLE_UNSPEC };
        let structure =
            [[wire::family_code(family), 0, 0, 0], [table, 0, 0, FR_ACT_TO_TBL], [0; 4]];
        self.execute(|request| {
            request.start(change, 0, structure.as_flattened()).number(FRA_PRIORITY, 0);
            match (rule, change) {
                (Rule::Vrf, _) => {
                    request.attribute(FRA_L3MDEV, &[1]).attribute(FRA_PROTOCOL, &[PROTOCOL]);
                }
                (_, libc::RTM_NEWRULE) => {
                    _ = request.attribute(FRA_PROTOCOL, &[libc::RTPROT_KERNEL])
                }
                _ => {}
            }
        })
    }
}
