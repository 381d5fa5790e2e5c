//! The nftables table that holds the flowspec rules:
//!
//! ```text
//! table inet holdfast_flowspec {
//!     chain incoming { type filter hook prerouting priority -450; iif eth0 goto list_0; ... }
//!     chain list_0 { ip daddr 192.0.2.0/24 udp dport 53 jump rule_9f0c...; ... }
//!     chain rule_9f0c... { counter; limit rate over 1000 bytes/second counter drop; accept }
//! }
//! ```
//!
//! A rule's chain is named after the rule, so its counters outlast other rules, and the agent. A
//! new list is written beside the one in use, and one transaction then leads the packets to it.

use std::collections::{BTreeMap, BTreeSet};
use std::io;

use bgp_wire::Family;
use ipc::fib::LinkIndex;
use netfilter::expression::{counters, equals, load_meta, verdict};
use netfilter::netlink::{self, Message, Writer};
use netfilter::table::{Table, Transaction, attribute};
use netlink_sys::Socket;
use oper::flowspec::{Count, Outcome, Rule, Statistics, Treatment};

use super::checks::{self, Check};
use super::expressions::{self, Limit, count};

const TABLE: Table = Table { family: libc::NFPROTO_INET, name: "holdfast_flowspec" };
const ENTRY: &str = "incoming";
/// Before fragments are put together for connection tracking.
const PRIORITY: i32 = -450;
/// Well within a socket's usual send buffer, which only the real root may outgrow.
const TRANSACTION_SIZE: usize = 64 << 10;

pub struct FlowTable {
    socket: Socket,
    /// The rules that we have left in `ENTRY`.
    entry_len: usize,
}

impl FlowTable {
    pub fn open() -> io::Result<Self> {
        Ok(Self { socket: netlink::open_socket()?, entry_len: 0 })
    }

    pub fn write(rules: &[Rule], links: &[LinkIndex]) -> io::Result<Self> {
        let table = Self { entry_len: links.len(), ..Self::open()? };
        let before = table.chains()?;
        let mut lists = (0..).map(|number| format!("list_{number}"));
        let list = lists.find(|name| !before.contains(name)).unwrap_or_default();
        let in_use =
            table.fill(&list, rules).and_then(|it| table.lead_to(&list, links).map(|()| it));
        // After a failure it is the new chains that nothing leads to.
        let removal = table.remove_chains(&(&table.chains()? - in_use.as_ref().unwrap_or(&before)));
        in_use.and(removal).map(|()| table)
    }

    /// Returns the chains that the table needs with this list.
    fn fill(&self, list: &str, rules: &[Rule]) -> io::Result<BTreeSet<String>> {
        let counted = self.statistics()?;
        let mut chains = BTreeSet::from([ENTRY.to_owned(), list.to_owned()]);
        let mut batch = Transaction::begin();
        TABLE.create(&mut batch);
        TABLE.create_chain(&mut batch, list);
        for rule in rules {
            let Some(alternatives) = checks::alternatives(&rule.flow) else { continue };
            let chain = chain_of(rule);
            if !counted.contains_key(&chain) {
                put_treatment(&mut batch, &chain, rule.treatment);
            }
            for checks in &alternatives {
                TABLE.append(&mut batch, list, |out| put_match(out, rule, checks, &chain));
            }
            chains.insert(chain);
            batch = self.commit_if_full(batch)?;
        }
        batch.commit(&self.socket).map(|()| chains)
    }

    fn lead_to(&self, list: &str, links: &[LinkIndex]) -> io::Result<()> {
        let mut batch = Transaction::begin();
        TABLE.hook_chain(&mut batch, ENTRY, libc::NF_INET_PRE_ROUTING, PRIORITY);
        for link in links {
            TABLE.append(&mut batch, ENTRY, |rule| {
                load_meta(rule, libc::NFT_META_IIF);
                equals(rule, &link.to_ne_bytes());
                verdict(rule, libc::NFT_GOTO, Some(list));
            });
        }
        socket2::SockRef::from(&self.socket)
            .set_send_buffer_size(batch.size().max(2 * TRANSACTION_SIZE))?;
        batch.commit(&self.socket)
    }

    /// The lists sort first, as they must: they lead to the others.
    fn remove_chains(&self, chains: &BTreeSet<String>) -> io::Result<()> {
        let mut batch = Transaction::begin();
        for chain in chains {
            TABLE.remove_chain(&mut batch, chain);
            batch = self.commit_if_full(batch)?;
        }
        batch.commit(&self.socket)
    }

    fn commit_if_full(&self, batch: Transaction) -> io::Result<Transaction> {
        if batch.size() < TRANSACTION_SIZE {
            return Ok(batch);
        }
        batch.commit(&self.socket).map(|()| Transaction::begin())
    }

    pub fn remove(&self) -> io::Result<()> {
        let mut batch = Transaction::begin();
        TABLE.remove(&mut batch);
        batch.commit(&self.socket)
    }

    pub fn chains(&self) -> io::Result<BTreeSet<String>> {
        let mut names = BTreeSet::new();
        TABLE.list(&self.socket, libc::NFT_MSG_GETCHAIN, None, |chain| {
            names.extend(text(chain, attribute::CHAIN_NAME));
        })?;
        Ok(names)
    }

    /// Whether it has outlasted any `flush ruleset` or `flush table`.
    pub fn is_intact(&self) -> bool {
        let mut entry_len = 0;
        let listed =
            TABLE.list(&self.socket, libc::NFT_MSG_GETRULE, Some(ENTRY), |_| entry_len += 1);
        listed.is_ok() && entry_len == self.entry_len
    }

    /// By chain, for those that have counters.
    fn statistics(&self) -> io::Result<BTreeMap<String, Statistics>> {
        let mut all = BTreeMap::<String, Statistics>::new();
        TABLE.list(&self.socket, libc::NFT_MSG_GETRULE, None, |rule| {
            let counter = counters(rule).next().map(|(packets, bytes)| Count { packets, bytes });
            let Some((chain, count)) = text(rule, attribute::RULE_CHAIN).zip(counter) else {
                return;
            };
            // The first counts all that match, and each later one some that are dropped.
            all.entry(chain)
                .and_modify(|Statistics { dropped, .. }| {
                    dropped.packets += count.packets;
                    dropped.bytes += count.bytes;
                })
                .or_insert(Statistics { matched: count, dropped: Count::default() });
        })?;
        Ok(all)
    }

    pub fn outcomes(&self, rules: &[Rule]) -> io::Result<Vec<(Rule, Outcome)>> {
        let counted = self.statistics()?;
        let outcome = |rule: &Rule| match counted.get(&chain_of(rule)) {
            Some(&statistics) => Outcome::Installed(statistics),
            None if checks::alternatives(&rule.flow).is_none() => {
                Outcome::Refused("it has too many ranges".to_owned())
            }
            None => Outcome::Refused("somebody has removed it".to_owned()),
        };
        Ok(rules.iter().map(|rule| (*rule, outcome(rule))).collect())
    }
}

fn text(object: Message<'_>, kind: u16) -> Option<String> {
    netlink::text(object.attribute(kind)?).map(str::to_owned)
}

/// The name holds all that the chain does. Should two flows share a hash, they share counters.
fn chain_of(Rule { flow, treatment }: &Rule) -> String {
    let hash =
        rapidhash::v3::rapidhash_v3(&[&flow.family().to_padded_bytes(), flow.as_bytes()].concat());
    let rate = |rate: Option<u64>, unit| rate.map(|it| format!("_{it}{unit}")).unwrap_or_default();
    let rates = rate(treatment.bytes_per_second, "B") + &rate(treatment.packets_per_second, "p");
    format!("rule_{hash:016x}{rates}{}", if treatment.goes_on { "_on" } else { "" })
}

fn put_match(out: &mut Writer, rule: &Rule, checks: &[Check], chain: &str) {
    let is_ipv6 = rule.flow.family() == Family::Ipv6Flowspec;
    load_meta(out, libc::NFT_META_NFPROTO);
    equals(out, &[if is_ipv6 { libc::NFPROTO_IPV6 } else { libc::NFPROTO_IPV4 } as u8]);
    checks.iter().for_each(|check| expressions::check(out, check));
    verdict(out, libc::NFT_JUMP, Some(chain));
}

fn put_treatment(batch: &mut Transaction, chain: &str, treatment: Treatment) {
    TABLE.create_chain(batch, chain);
    TABLE.append(batch, chain, count);
    let mut drop = |beyond: Option<Limit>| {
        TABLE.append(batch, chain, |rule| {
            beyond.into_iter().for_each(|limit| limit.is_exceeded(rule));
            count(rule);
            verdict(rule, libc::NF_DROP, None);
        });
    };
    if treatment.drops_all() {
        return drop(None);
    }
    let bytes = treatment.bytes_per_second.and_then(Limit::of_bytes);
    let packets = treatment.packets_per_second.and_then(Limit::of_packets);
    packets.into_iter().chain(bytes).map(Some).for_each(drop);
    if !treatment.goes_on {
        TABLE.append(batch, chain, |rule| verdict(rule, libc::NF_ACCEPT, None));
    }
}
