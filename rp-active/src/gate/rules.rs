//! The nftables rules that send our segments to the queue, in an `ip` and an `ip6` table:
//!
//! ```text
//! table holdfast {
//!     set dialled { type inet_service }
//!     chain gate {
//!         type filter hook output priority raw
//!         tcp sport 179 queue to 179
//!         tcp dport 179 tcp sport @dialled queue to 179
//!     }
//! }
//! ```
//!
//! Port 179 is ours since we listen on it. Other programs' connections to it are left alone.
//!
//! In `ip6`, two more chains have each segment routed again once it has waited. When any IPv6 route
//! changes, Linux turns what it had looked up through a next-hop object into a black hole
//! (`rt6_get_pcpu_route`), so under churn a session would lose most of its segments. Only a changed
//! packet is routed again: so `flip` turns a bit of the mark over, and `reroute` turns it back.

use std::io;

use bgp_wire::PORT;
use netfilter::expression::{
    REGISTER, Value, bitwise, equals, expression, load_meta, load_payload, store_meta,
};
use netfilter::netlink::{self, Writer};
use netfilter::table::{Table, Transaction, attribute};
use netlink_sys::Socket;

use super::{LocalPort, QUEUE_NUMBER};

pub(super) const TABLE: &str = "holdfast";
const GATE_CHAIN: &str = "gate";
const FLIP_CHAIN: &str = "flip";
const REROUTE_CHAIN: &str = "reroute";
const SET: &str = "dialled";
const FAMILIES: [i32; 2] = [libc::NFPROTO_IPV4, libc::NFPROTO_IPV6];
/// The length of an attribute has 16 bits, so a long list takes several messages.
const PORTS_PER_MESSAGE: usize = 2048;

/// How a rule says "queue". Some kernels have only one of the two.
#[derive(Clone, Copy)]
enum QueueForm {
    Native,
    Xtables,
}

pub(super) struct Rules(Socket);

impl Rules {
    pub fn connect() -> io::Result<Self> {
        netlink::open_socket().map(Self)
    }

    pub fn port(&self) -> io::Result<u32> {
        let mut address = netlink_sys::SocketAddr::new(0, 0);
        self.0.get_address(&mut address).map(|()| address.port_number())
    }

    /// Makes the tables what they should be, in one step and with no moment uncovered.
    pub fn install(&mut self, dialled: impl Iterator<Item = LocalPort>) -> io::Result<()> {
        let dialled: Vec<_> = dialled.collect();
        let install = |form| {
            self.transaction(|batch| {
                FAMILIES.into_iter().for_each(|family| put_table(batch, family, form));
                for ipv4 in [true, false] {
                    let ports: Vec<_> =
                        dialled.iter().copied().filter(|port| port.ipv4 == ipv4).collect();
                    ports
                        .chunks(PORTS_PER_MESSAGE)
                        .for_each(|it| put_ports(batch, libc::NFT_MSG_NEWSETELEM, it));
                }
            })
        };
        install(QueueForm::Native).or_else(|_| install(QueueForm::Xtables))
    }

    pub fn set_dialled(&mut self, port: LocalPort, present: bool) -> io::Result<()> {
        let message = if present { libc::NFT_MSG_NEWSETELEM } else { libc::NFT_MSG_DELSETELEM };
        self.transaction(|batch| put_ports(batch, message, &[port]))
    }

    pub fn remove(&mut self) -> io::Result<()> {
        self.transaction(|batch| FAMILIES.into_iter().for_each(|it| table(it).remove(batch)))
    }

    fn transaction(&self, messages: impl FnOnce(&mut Transaction)) -> io::Result<()> {
        let mut batch = Transaction::begin();
        messages(&mut batch);
        batch.commit(&self.0)
    }
}

fn table(family: i32) -> Table {
    Table { family, name: TABLE }
}

/// A chain is emptied and not replaced, since removing a hook drops the packets in the queue.
fn put_table(batch: &mut Transaction, family: i32, form: QueueForm) {
    const INET_SERVICE: i32 = 13;
    /// Before any NAT, so that the queue sees the addresses that the socket has.
    const PRIORITY: i32 = libc::NF_IP_PRI_RAW;
    let table = table(family);
    table.create(batch);
    table.put(batch, libc::NFT_MSG_NEWSET, |set| {
        set.text(attribute::SET_NAME, SET);
        set.number(attribute::SET_KEY_TYPE, INET_SERVICE);
        set.number(attribute::SET_KEY_LEN, 2);
        set.number(attribute::SET_ID, family);
    });
    table.put(batch, libc::NFT_MSG_DELSETELEM, |all| all.text(attribute::SET_NAME, SET));

    table.hook_chain(batch, GATE_CHAIN, libc::NF_INET_LOCAL_OUT, PRIORITY);
    put_rules(batch, table, GATE_CHAIN, |rule| queue(rule, form));
    if family == libc::NFPROTO_IPV6 {
        table.hook_chain(batch, FLIP_CHAIN, libc::NF_INET_LOCAL_OUT, PRIORITY + 1);
        put_rules(batch, table, FLIP_CHAIN, flip_mark);
        table.route_chain(batch, REROUTE_CHAIN, PRIORITY + 2);
        put_rules(batch, table, REROUTE_CHAIN, flip_mark);
    }
}

/// All `ports` are of one family.
fn put_ports(batch: &mut Transaction, message: i32, ports: &[LocalPort]) {
    let family =
        if ports.iter().all(|port| port.ipv4) { libc::NFPROTO_IPV4 } else { libc::NFPROTO_IPV6 };
    table(family).put(batch, message, |set| {
        set.text(attribute::SET_NAME, SET);
        set.nested(attribute::SET_ELEMENTS, |list| {
            for port in ports {
                list.nested(attribute::LIST_ELEMENT, |element| {
                    element.nested(attribute::ELEMENT_KEY, |key| {
                        key.bytes(attribute::DATA_VALUE, &port.number.to_be_bytes());
                    });
                });
            }
        });
    });
}

/// Rules that `act` on each of our segments, once.
fn put_rules(batch: &mut Transaction, table: Table, chain: &str, act: impl Fn(&mut Writer)) {
    let has_bgp_port = |rule: &mut Writer, port| {
        load_meta(rule, libc::NFT_META_L4PROTO);
        equals(rule, &[libc::IPPROTO_TCP as u8]);
        load_port(rule, port);
        equals(rule, &PORT.to_be_bytes());
    };
    table.append(batch, chain, |rule| {
        has_bgp_port(rule, Port::Source);
        act(rule);
    });
    table.append(batch, chain, |rule| {
        has_bgp_port(rule, Port::Destination);
        load_port(rule, Port::Source);
        is_dialled(rule);
        act(rule);
    });
}

fn flip_mark(rule: &mut Writer) {
    load_meta(rule, libc::NFT_META_MARK);
    bitwise(rule, &u32::MAX.to_ne_bytes(), &1u32.to_ne_bytes());
    store_meta(rule, libc::NFT_META_MARK);
}

/// By its offset in the TCP header.
enum Port {
    Source = 0,
    Destination = 2,
}

fn load_port(rule: &mut Writer, port: Port) {
    load_payload(rule, libc::NFT_PAYLOAD_TRANSPORT_HEADER, port as i32, 2);
}

fn is_dialled(rule: &mut Writer) {
    expression(rule, "lookup", &[Value::Text(SET), REGISTER]);
}

/// Neither form sets `bypass`, so the gate fails closed.
fn queue(rule: &mut Writer, form: QueueForm) {
    match form {
        QueueForm::Native => {
            expression(rule, "queue", &[Value::Bytes(&QUEUE_NUMBER.to_be_bytes())])
        }
        QueueForm::Xtables => {
            // struct xt_NFQ_info_v3: the first queue, the number of queues, flags and padding.
            let info = [QUEUE_NUMBER, 1, 0, 0].map(u16::to_ne_bytes);
            let revision = Value::Number(3);
            expression(
                rule,
                "target",
                &[Value::Text("NFQUEUE"), revision, Value::Bytes(info.as_flattened())],
            );
        }
    }
}
