//! The expressions of which a rule is made. All of these work on one register.

use crate::netlink::{self, Message, Writer};
use crate::table::attribute;

pub const REGISTER: Value<'_> = Value::Number(libc::NFT_REG_1);

pub enum Value<'a> {
    Absent,
    Number(i32),
    Text(&'a str),
    Bytes(&'a [u8]),
    Data(&'a [u8]),
    /// With the chain that it leads to, if any.
    Verdict(i32, Option<&'a str>),
}

/// An expression whose attributes are numbered from 1, in the order of `values`.
pub fn expression(rule: &mut Writer, name: &str, values: &[Value<'_>]) {
    rule.nested(attribute::LIST_ELEMENT, |expression| {
        expression.text(attribute::EXPRESSION_NAME, name);
        expression.nested(attribute::EXPRESSION_DATA, |data| {
            (1..).zip(values).for_each(|(kind, value)| value.put(kind, data));
        });
    });
}

impl Value<'_> {
    fn put(&self, kind: u16, out: &mut Writer) {
        match *self {
            Self::Absent => {}
            Self::Number(number) => out.number(kind, number),
            Self::Text(text) => out.text(kind, text),
            Self::Bytes(bytes) => out.bytes(kind, bytes),
            Self::Data(bytes) => out.nested(kind, |it| it.bytes(attribute::DATA_VALUE, bytes)),
            Self::Verdict(code, chain) => out.nested(kind, |data| {
                data.nested(attribute::DATA_VERDICT, |verdict| {
                    verdict.number(attribute::VERDICT_CODE, code);
                    chain.into_iter().for_each(|it| verdict.text(attribute::VERDICT_CHAIN, it));
                });
            }),
        }
    }
}

pub fn load_meta(rule: &mut Writer, key: i32) {
    expression(rule, "meta", &[REGISTER, Value::Number(key)]);
}

pub fn store_meta(rule: &mut Writer, key: i32) {
    expression(rule, "meta", &[Value::Absent, Value::Number(key), REGISTER]);
}

/// Makes the register `(register & mask) ^ xor`.
pub fn bitwise(rule: &mut Writer, mask: &[u8], xor: &[u8]) {
    let len = Value::Number(mask.len() as i32);
    expression(rule, "bitwise", &[REGISTER, REGISTER, len, Value::Data(mask), Value::Data(xor)]);
}

/// `len` bytes, at `offset` in the header that `base` names.
pub fn load_payload(rule: &mut Writer, base: i32, offset: i32, len: i32) {
    let [base, offset, len] = [base, offset, len].map(Value::Number);
    expression(rule, "payload", &[REGISTER, base, offset, len]);
}

pub fn equals(rule: &mut Writer, value: &[u8]) {
    expression(rule, "cmp", &[REGISTER, Value::Number(libc::NFT_CMP_EQ), Value::Data(value)]);
}

pub fn verdict(rule: &mut Writer, code: i32, chain: Option<&str>) {
    let register = Value::Number(libc::NFT_REG_VERDICT);
    expression(rule, "immediate", &[register, Value::Verdict(code, chain)]);
}

/// The packets and bytes of each counter in a rule that the kernel has listed.
pub fn counters(rule: Message<'_>) -> impl Iterator<Item = (u64, u64)> {
    let expressions = rule.attribute(attribute::RULE_EXPRESSIONS).unwrap_or_default();
    netlink::attributes(expressions).filter_map(|(_, expression)| {
        let name = netlink::text(netlink::attribute(expression, attribute::EXPRESSION_NAME)?);
        let data = netlink::attribute(expression, attribute::EXPRESSION_DATA);
        let data = data.filter(|_| name == Some("counter"))?;
        let count =
            |kind| Some(u64::from_be_bytes(*netlink::attribute(data, kind)?.first_chunk()?));
        count(attribute::COUNTER_PACKETS).zip(count(attribute::COUNTER_BYTES))
    })
}
