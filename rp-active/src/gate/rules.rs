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

use std::io;

use bgp_wire::PORT;
use netlink_sys::Socket;

use super::netlink::{self, Header, Writer};
use super::{LocalPort, QUEUE_NUMBER};

pub(super) const TABLE: &str = "holdfast";
const CHAIN: &str = "gate";
const SET: &str = "dialled";
const FAMILIES: [i32; 2] = [libc::NFPROTO_IPV4, libc::NFPROTO_IPV6];
/// The length of an attribute has 16 bits, so a long list takes several messages.
const PORTS_PER_MESSAGE: usize = 2048;

/// Attribute numbers from linux/netfilter/nf_tables.h, which libc lacks.
mod attribute {
    /// The table's name is the first attribute of every object.
    pub const TABLE: u16 = 1;
    pub const LIST_ELEMENT: u16 = 1;
    pub const DATA_VALUE: u16 = 1;
    pub const CHAIN_NAME: u16 = 3;
    pub const CHAIN_HOOK: u16 = 4;
    pub const CHAIN_TYPE: u16 = 7;
    pub const HOOK_NUMBER: u16 = 1;
    pub const HOOK_PRIORITY: u16 = 2;
    pub const RULE_CHAIN: u16 = 2;
    pub const RULE_EXPRESSIONS: u16 = 4;
    pub const SET_NAME: u16 = 2;
    pub const SET_KEY_TYPE: u16 = 4;
    pub const SET_KEY_LEN: u16 = 5;
    pub const SET_ID: u16 = 10;
    pub const SET_ELEMENTS: u16 = 3;
    pub const ELEMENT_KEY: u16 = 1;
    pub const EXPRESSION_NAME: u16 = 1;
    pub const EXPRESSION_DATA: u16 = 2;
}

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
        // Making the table first spares us asking whether it is there.
        self.transaction(|batch| {
            for family in FAMILIES {
                put(batch, libc::NFT_MSG_NEWTABLE, family, |_| {});
                put(batch, libc::NFT_MSG_DELTABLE, family, |_| {});
            }
        })
    }

    fn transaction(&self, messages: impl FnOnce(&mut Writer)) -> io::Result<()> {
        let resource = libc::NFNL_SUBSYS_NFTABLES as u16;
        let bracket = |kind| Header { kind, flags: 0, family: libc::AF_UNSPEC, resource };
        let mut batch = Writer::default();
        batch.message(bracket(libc::NFNL_MSG_BATCH_BEGIN), |_| {});
        messages(&mut batch);
        batch.message(bracket(libc::NFNL_MSG_BATCH_END), |_| {});
        batch.execute(&self.0)
    }
}

/// One message about an object in our table.
fn put(batch: &mut Writer, message: i32, family: i32, attributes: impl FnOnce(&mut Writer)) {
    let flags = match message {
        libc::NFT_MSG_DELTABLE | libc::NFT_MSG_DELRULE | libc::NFT_MSG_DELSETELEM => 0,
        _ => libc::NLM_F_CREATE | libc::NLM_F_APPEND,
    };
    let kind = libc::NFNL_SUBSYS_NFTABLES << 8 | message;
    batch.message(Header { kind, flags, family, resource: 0 }, |writer| {
        writer.text(attribute::TABLE, TABLE);
        attributes(writer);
    });
}

/// The chain is emptied and not replaced, since removing a hook drops the packets in the queue.
fn put_table(batch: &mut Writer, family: i32, form: QueueForm) {
    const INET_SERVICE: i32 = 13;
    put(batch, libc::NFT_MSG_NEWTABLE, family, |_| {});
    put(batch, libc::NFT_MSG_NEWCHAIN, family, |chain| {
        chain.text(attribute::CHAIN_NAME, CHAIN);
        chain.text(attribute::CHAIN_TYPE, "filter");
        chain.nested(attribute::CHAIN_HOOK, |hook| {
            hook.number(attribute::HOOK_NUMBER, libc::NF_INET_LOCAL_OUT);
            // Before any NAT, so that the queue sees the addresses that the socket has.
            hook.number(attribute::HOOK_PRIORITY, libc::NF_IP_PRI_RAW);
        });
    });
    put(batch, libc::NFT_MSG_NEWSET, family, |set| {
        set.text(attribute::SET_NAME, SET);
        set.number(attribute::SET_KEY_TYPE, INET_SERVICE);
        set.number(attribute::SET_KEY_LEN, 2);
        set.number(attribute::SET_ID, family);
    });
    put(batch, libc::NFT_MSG_DELRULE, family, |rules| rules.text(attribute::RULE_CHAIN, CHAIN));
    put(batch, libc::NFT_MSG_DELSETELEM, family, |all| all.text(attribute::SET_NAME, SET));

    put_rule(batch, family, form, |rule| {
        load_port(rule, Port::Source);
        equals(rule, &PORT.to_be_bytes());
    });
    put_rule(batch, family, form, |rule| {
        load_port(rule, Port::Destination);
        equals(rule, &PORT.to_be_bytes());
        load_port(rule, Port::Source);
        is_dialled(rule);
    });
}

/// All `ports` are of one family.
fn put_ports(batch: &mut Writer, message: i32, ports: &[LocalPort]) {
    let family =
        if ports.iter().all(|port| port.ipv4) { libc::NFPROTO_IPV4 } else { libc::NFPROTO_IPV6 };
    put(batch, message, family, |set| {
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

/// A rule that queues the TCP segments which pass `tests`.
fn put_rule(batch: &mut Writer, family: i32, form: QueueForm, tests: impl FnOnce(&mut Writer)) {
    put(batch, libc::NFT_MSG_NEWRULE, family, |rule| {
        rule.text(attribute::RULE_CHAIN, CHAIN);
        rule.nested(attribute::RULE_EXPRESSIONS, |rule| {
            load_protocol(rule);
            equals(rule, &[libc::IPPROTO_TCP as u8]);
            tests(rule);
            queue(rule, form);
        });
    });
}

/// An expression whose attributes are numbered from 1, in the order of `values`.
fn expression(rule: &mut Writer, name: &str, values: &[Value<'_>]) {
    rule.nested(attribute::LIST_ELEMENT, |expression| {
        expression.text(attribute::EXPRESSION_NAME, name);
        expression.nested(attribute::EXPRESSION_DATA, |data| {
            for (kind, value) in (1..).zip(values) {
                match *value {
                    Value::Number(number) => data.number(kind, number),
                    Value::Text(text) => data.text(kind, text),
                    Value::Bytes(bytes) => data.bytes(kind, bytes),
                    Value::Data(bytes) => {
                        data.nested(kind, |it| it.bytes(attribute::DATA_VALUE, bytes))
                    }
                }
            }
        });
    });
}

enum Value<'a> {
    Number(i32),
    Text(&'a str),
    Bytes(&'a [u8]),
    Data(&'a [u8]),
}

const REGISTER: Value<'_> = Value::Number(libc::NFT_REG_1);

/// By its offset in the TCP header.
enum Port {
    Source = 0,
    Destination = 2,
}

fn load_protocol(rule: &mut Writer) {
    expression(rule, "meta", &[REGISTER, Value::Number(libc::NFT_META_L4PROTO)]);
}

fn load_port(rule: &mut Writer, port: Port) {
    let [base, offset, len] =
        [libc::NFT_PAYLOAD_TRANSPORT_HEADER, port as i32, 2].map(Value::Number);
    expression(rule, "payload", &[REGISTER, base, offset, len]);
}

fn equals(rule: &mut Writer, value: &[u8]) {
    expression(rule, "cmp", &[REGISTER, Value::Number(libc::NFT_CMP_EQ), Value::Data(value)]);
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
