//! A command as it was understood: full keywords and typed values.

use std::fmt;
use std::net::IpAddr;

use bgp_wire::VrfName;
use ipnet::{IpNet, Ipv4Net};

use super::{InterfaceName, Moment, PasswordHash, PublicKey, Type7};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Value {
    Number(u32),
    Address(IpAddr),
    Prefix(IpNet),
    /// Prints with a dotted mask.
    MaskedAddress(Ipv4Net),
    Interface(InterfaceName),
    Text(String),
    Moment(Moment),
    Secret(Type7),
    PasswordHash(PasswordHash),
    PublicKey(PublicKey),
}

impl Value {
    pub(crate) fn is_secret(&self) -> bool {
        matches!(self, Self::Secret(_) | Self::PasswordHash(_))
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(number) => number.fmt(f),
            Self::Address(address) => address.fmt(f),
            Self::Prefix(prefix) => prefix.fmt(f),
            Self::MaskedAddress(net) => write!(f, "{} {}", net.addr(), net.netmask()),
            Self::Interface(name) => name.fmt(f),
            Self::Text(text) => text.fmt(f),
            Self::Moment(moment) => moment.fmt(f),
            Self::Secret(secret) => secret.fmt(f),
            Self::PasswordHash(hash) => hash.fmt(f),
            Self::PublicKey(key) => key.fmt(f),
        }
    }
}

/// Keywords and named values, in order. It prints in canonical form.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Phrase(pub(crate) Vec<(&'static str, Option<Value>)>);

impl Phrase {
    pub fn has(&self, keyword: &str) -> bool {
        self.0.iter().any(|(name, value)| *name == keyword && value.is_none())
    }

    pub fn value(&self, name: &str) -> Option<&Value> {
        self.0.iter().filter(|(it, _)| *it == name).find_map(|(_, value)| value.as_ref())
    }

    pub fn number<T: TryFrom<u32>>(&self, name: &str) -> Option<T> {
        match self.value(name)? {
            Value::Number(number) => T::try_from(*number).ok(),
            _ => None,
        }
    }

    pub fn address(&self, name: &str) -> Option<IpAddr> {
        match self.value(name)? {
            Value::Address(address) => Some(*address),
            _ => None,
        }
    }

    pub fn prefix(&self, name: &str) -> Option<IpNet> {
        match self.value(name)? {
            Value::Prefix(prefix) => Some(*prefix),
            Value::MaskedAddress(net) => Some((*net).into()),
            _ => None,
        }
    }

    pub fn vrf(&self, name: &str) -> Option<VrfName> {
        self.text(name)?.parse().ok()
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        match self.value(name)? {
            Value::Text(text) => Some(text),
            Value::Interface(name) => Some(name.as_str()),
            _ => None,
        }
    }
}

impl fmt::Display for Phrase {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, (name, value)) in self.0.iter().enumerate() {
            f.write_str(if index == 0 { "" } else { " " })?;
            match value {
                Some(value) => value.fmt(f)?,
                None => name.fmt(f)?,
            }
        }
        Ok(())
    }
}
