//! The tables of nftables, which change in transactions.

use std::io;

use netlink_sys::Socket;

use crate::netlink::{Header, Message, Writer};

/// Attribute numbers from linux/netfilter/nf_tables.h, which libc lacks.
pub mod attribute {
    /// The table's name is the first attribute of every object.
    pub const TABLE: u16 = 1;
    pub const LIST_ELEMENT: u16 = 1;
    pub const DATA_VALUE: u16 = 1;
    pub const DATA_VERDICT: u16 = 2;
    pub const VERDICT_CODE: u16 = 1;
    pub const VERDICT_CHAIN: u16 = 2;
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
    pub const COUNTER_BYTES: u16 = 1;
    pub const COUNTER_PACKETS: u16 = 2;
}

/// Messages that take effect together, or not at all.
pub struct Transaction(Writer);

impl Transaction {
    pub fn begin() -> Self {
        let mut transaction = Self(Writer::default());
        transaction.put_bracket(libc::NFNL_MSG_BATCH_BEGIN);
        transaction
    }

    /// In bytes. The socket's send buffer must hold them all.
    pub fn size(&self) -> usize {
        self.0.size()
    }

    pub fn commit(mut self, socket: &Socket) -> io::Result<()> {
        self.put_bracket(libc::NFNL_MSG_BATCH_END);
        self.0.execute(socket)
    }

    fn put_bracket(&mut self, kind: i32) {
        let resource = libc::NFNL_SUBSYS_NFTABLES as u16;
        self.0.message(Header { kind, flags: 0, family: libc::AF_UNSPEC, resource }, |_| {});
    }
}

#[derive(Clone, Copy)]
pub struct Table {
    pub family: i32,
    pub name: &'static str,
}

impl Table {
    /// One message about an object in the table.
    pub fn put(self, batch: &mut Transaction, message: i32, attributes: impl FnOnce(&mut Writer)) {
        use libc::{NFT_MSG_DELCHAIN, NFT_MSG_DELRULE, NFT_MSG_DELSETELEM, NFT_MSG_DELTABLE};
        let flags = match message {
            NFT_MSG_DELTABLE | NFT_MSG_DELCHAIN | NFT_MSG_DELRULE | NFT_MSG_DELSETELEM => 0,
            _ => libc::NLM_F_CREATE | libc::NLM_F_APPEND,
        };
        self.write(&mut batch.0, message, flags, attributes);
    }

    /// It may be there already.
    pub fn create(self, batch: &mut Transaction) {
        self.put(batch, libc::NFT_MSG_NEWTABLE, |_| {});
    }

    /// Making the table first spares us asking whether it is there.
    pub fn remove(self, batch: &mut Transaction) {
        self.create(batch);
        self.put(batch, libc::NFT_MSG_DELTABLE, |_| {});
    }

    /// A chain that sees the packets at a hook. If it is there already, it is emptied.
    pub fn hook_chain(self, batch: &mut Transaction, name: &str, hook: i32, priority: i32) {
        self.base_chain(batch, name, "filter", hook, priority);
    }

    /// One at the output hook, after which a packet whose mark it has changed is routed again.
    pub fn route_chain(self, batch: &mut Transaction, name: &str, priority: i32) {
        self.base_chain(batch, name, "route", libc::NF_INET_LOCAL_OUT, priority);
    }

    fn base_chain(self, batch: &mut Transaction, name: &str, kind: &str, hook: i32, priority: i32) {
        self.put(batch, libc::NFT_MSG_NEWCHAIN, |chain| {
            chain.text(attribute::CHAIN_NAME, name);
            chain.text(attribute::CHAIN_TYPE, kind);
            chain.nested(attribute::CHAIN_HOOK, |place| {
                place.number(attribute::HOOK_NUMBER, hook);
                place.number(attribute::HOOK_PRIORITY, priority);
            });
        });
        self.put(batch, libc::NFT_MSG_DELRULE, |rules| rules.text(attribute::RULE_CHAIN, name));
    }

    pub fn create_chain(self, batch: &mut Transaction, name: &str) {
        self.put(batch, libc::NFT_MSG_NEWCHAIN, |chain| chain.text(attribute::CHAIN_NAME, name));
    }

    /// With its rules. No other rule may lead to it.
    pub fn remove_chain(self, batch: &mut Transaction, name: &str) {
        self.put(batch, libc::NFT_MSG_DELCHAIN, |chain| chain.text(attribute::CHAIN_NAME, name));
    }

    pub fn append(self, batch: &mut Transaction, chain: &str, rule: impl FnOnce(&mut Writer)) {
        self.put(batch, libc::NFT_MSG_NEWRULE, |message| {
            message.text(attribute::RULE_CHAIN, chain);
            message.nested(attribute::RULE_EXPRESSIONS, rule);
        });
    }

    /// Hands over each of its objects of the kind that `request` asks for. Of rules, it may be
    /// those of one chain.
    pub fn list(
        self,
        socket: &Socket,
        request: i32,
        chain: Option<&str>,
        mut handle: impl FnMut(Message<'_>),
    ) -> io::Result<()> {
        let mut writer = Writer::default();
        self.write(&mut writer, request, libc::NLM_F_DUMP, |filter| {
            chain.into_iter().for_each(|name| filter.text(attribute::RULE_CHAIN, name));
        });
        writer.ask(socket, |object| {
            if object.attribute(attribute::TABLE).and_then(crate::netlink::text) == Some(self.name)
            {
                handle(object);
            }
        })
    }

    fn write(self, out: &mut Writer, message: i32, flags: i32, rest: impl FnOnce(&mut Writer)) {
        let kind = libc::NFNL_SUBSYS_NFTABLES << 8 | message;
        out.message(Header { kind, flags, family: self.family, resource: 0 }, |writer| {
            writer.text(attribute::TABLE, self.name);
            rest(writer);
        });
    }
}
