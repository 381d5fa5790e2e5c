//! The kinds of value that a command can take, and how each is read.

use std::net::{IpAddr, Ipv4Addr};

use bgp_wire::{Asn, ExtendedCommunity, Family, VrfName};
use ipnet::{IpNet, Ipv4Net};

use super::password_hash::MAX_PASSWORD_LEN;
use super::type7::MAX_KEY_LEN;
use super::{InterfaceName, Moment, PasswordHash, PublicKey, Type7, Value, Words};

const MAX_NAME_LEN: usize = 255;
const MAX_TEXT_LEN: usize = 1024;

/// A family of `None` takes either.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Number {
        min: u32,
        max: u32,
    },
    Asn,
    Address(Option<Family>),
    /// With no bits set beyond its length.
    Prefix(Option<Family>),
    /// An address of ours and the length of its subnet.
    Host(Family),
    /// The value of an extended community: an AS or IPv4 address, a colon and a number.
    Community,
    Interface,
    Name,
    /// `default` and `all` too. They are no keywords, or a VRF could not be called `a`.
    Vrf,
    /// A policy's name and perhaps its arguments.
    Policy,
    /// The rest of the line.
    Text,
    /// The first line of a banner, from its delimiter on.
    Banner,
    /// A time of day and a date.
    Moment,
    ClearKey,
    EncryptedKey,
    /// In the clear, or a type and a hash.
    Password,
    PublicKey,
}

impl Kind {
    pub(super) fn named(name: &str) -> Option<Self> {
        use Family::{Ipv4Unicast, Ipv6Unicast};
        Some(match name {
            "asn" => Self::Asn,
            "address" => Self::Address(None),
            "ipv4" => Self::Address(Some(Ipv4Unicast)),
            "ipv6" => Self::Address(Some(Ipv6Unicast)),
            "prefix" => Self::Prefix(None),
            "ipv4-prefix" => Self::Prefix(Some(Ipv4Unicast)),
            "ipv6-prefix" => Self::Prefix(Some(Ipv6Unicast)),
            "ipv4-host" => Self::Host(Ipv4Unicast),
            "ipv6-host" => Self::Host(Ipv6Unicast),
            "community" => Self::Community,
            "interface" => Self::Interface,
            "name" => Self::Name,
            "vrf" => Self::Vrf,
            "policy" => Self::Policy,
            "text" => Self::Text,
            "banner" => Self::Banner,
            "moment" => Self::Moment,
            "clear-key" => Self::ClearKey,
            "encrypted-key" => Self::EncryptedKey,
            "password" => Self::Password,
            "public-key" => Self::PublicKey,
            range => {
                let (min, max) = range.split_once('-')?;
                Self::Number { min: min.parse().ok()?, max: max.parse().ok()? }
            }
        })
    }

    /// What `?` shows in the value's place.
    pub fn placeholder(self) -> String {
        let address = |family| match family {
            Some(Family::Ipv4Unicast) => "A.B.C.D",
            Some(_) => "X:X::X",
            None => "ADDRESS",
        };
        match self {
            Self::Number { min, max } => format!("<{min}-{max}>"),
            Self::Asn => "ASN".to_owned(),
            Self::Address(family) => address(family).to_owned(),
            Self::Prefix(family) => format!("{}/length", address(family)),
            Self::Host(family) => format!("{}/length", address(Some(family))),
            Self::Community => "ASN:N".to_owned(),
            Self::Interface => "INTERFACE".to_owned(),
            Self::Name | Self::Vrf => "NAME".to_owned(),
            Self::Policy => "POLICY".to_owned(),
            Self::Text => "TEXT".to_owned(),
            Self::Banner => "cTEXTc".to_owned(),
            Self::ClearKey | Self::EncryptedKey => "KEY".to_owned(),
            Self::Moment => "hh:mm:ss MONTH DAY YEAR".to_owned(),
            Self::Password => "PASSWORD".to_owned(),
            Self::PublicKey => "PUBLIC-KEY".to_owned(),
        }
    }

    /// Completes "expected ...".
    pub fn description(self) -> String {
        let version = |family| match family {
            Some(Family::Ipv4Unicast) => "IPv4",
            Some(_) => "IPv6",
            None => "IPv4 or IPv6",
        };
        match self {
            Self::Number { min, max } => format!("a number from {min} to {max}"),
            Self::Asn => "an AS number from 1 to 4294967295, or X.Y".to_owned(),
            Self::Address(family) => format!("an {} address", version(family)),
            Self::Prefix(family) => format!("an {} prefix with no host bits set", version(family)),
            Self::Host(Family::Ipv4Unicast) => "an IPv4 address and its mask or /length".to_owned(),
            Self::Host(_) => "an IPv6 address and its /length".to_owned(),
            Self::Community => "an AS number or IPv4 address, a colon and a number".to_owned(),
            Self::Interface => "an interface's name".to_owned(),
            Self::Name => "a name of letters, digits, '.', '-' and '_'".to_owned(),
            Self::Vrf => format!("a VRF's name of up to {} characters", VrfName::MAX_LEN),
            Self::Policy => "a policy's name, with any arguments in parentheses".to_owned(),
            Self::Banner => "lines of text between two of any character c".to_owned(),
            Self::Text => format!("printable text of up to {MAX_TEXT_LEN} bytes"),
            Self::Moment => "a time and a date, such as 23:59:59 december 31 2030".to_owned(),
            Self::ClearKey => format!("a key of up to {MAX_KEY_LEN} bytes"),
            Self::EncryptedKey => "a key in type 7 form".to_owned(),
            Self::Password => {
                format!("a password of up to {MAX_PASSWORD_LEN} bytes, or 8, 9 or 10 and a hash")
            }
            Self::PublicKey => "ssh-ed25519, or ssh-rsa of 2048 bits or more, and the key".into(),
        }
    }

    pub(super) fn is_secret(self) -> bool {
        matches!(self, Self::ClearKey | Self::EncryptedKey | Self::Password)
    }

    /// On failure `words` is left anywhere.
    pub(super) fn read(self, words: &mut Words<'_>) -> Option<Value> {
        match self {
            Self::Number { min, max } => {
                words.next()?.parse().ok().filter(|it| (min..=max).contains(it)).map(Value::Number)
            }
            Self::Asn => {
                let Asn(number) = words.next()?.parse().ok()?;
                (number != 0).then_some(Value::Number(number))
            }
            Self::Address(family) => {
                let address: IpAddr = words.next()?.parse().ok()?;
                belongs(address.into(), family).then_some(Value::Address(address))
            }
            Self::Prefix(family) => {
                read_net(words, family).filter(|net| *net == net.trunc()).map(Value::Prefix)
            }
            Self::Host(family) => read_net(words, Some(family)).map(|net| match net {
                IpNet::V4(net) => Value::MaskedAddress(net),
                IpNet::V6(_) => Value::Prefix(net),
            }),
            Self::Community => {
                let is_valid = |word: &&str| ExtendedCommunity::site_of_origin(word).is_some();
                words.next().filter(is_valid).map(|word| Value::Text(word.into()))
            }
            Self::Interface => InterfaceName::read(words).map(Value::Interface),
            Self::Name => words.next().filter(|it| is_name(it)).map(|it| Value::Text(it.into())),
            Self::Vrf => words.next()?.parse().ok().map(|it: VrfName| Value::Text(it.to_string())),
            Self::Policy => read_policy(words).map(Value::Text),
            Self::Banner => Some(Value::Text(crate::banner::spell_out(words.take_rest()))),
            Self::Text => printable(words.take_rest()).map(Value::Text),
            Self::Moment => Moment::read(words).map(Value::Moment),
            Self::ClearKey => Type7::from_clear(words.take_rest().as_bytes()).map(Value::Secret),
            Self::EncryptedKey => Type7::from_encrypted(words.next()?).map(Value::Secret),
            Self::Password => PasswordHash::read(words).map(Value::PasswordHash),
            Self::PublicKey => PublicKey::read(words).map(Value::PublicKey),
        }
    }
}

fn belongs(net: IpNet, family: Option<Family>) -> bool {
    family.is_none_or(|family| family == Family::of(net))
}

/// `ADDRESS/LENGTH`, or for IPv4 `ADDRESS MASK`.
fn read_net(words: &mut Words<'_>, family: Option<Family>) -> Option<IpNet> {
    let word = words.next()?;
    let net = match word.split_once('/') {
        Some((address, length)) => IpNet::new(address.parse().ok()?, length.parse().ok()?).ok()?,
        None => {
            let mask: Ipv4Addr = words.next()?.parse().ok()?;
            Ipv4Net::with_netmask(word.parse().ok()?, mask).ok()?.into()
        }
    };
    belongs(net, family).then_some(net)
}

fn is_name(word: &str) -> bool {
    (1..=MAX_NAME_LEN).contains(&word.len())
        && word.chars().all(|it| it.is_ascii_alphanumeric() || "._-".contains(it))
}

fn read_policy(words: &mut Words<'_>) -> Option<String> {
    let name = words.take_bytes(words.peek()?.split('(').next()?.len());
    if !words.rest().starts_with('(') {
        return is_name(name).then(|| name.to_owned());
    }
    let arguments = printable(words.take_bytes(words.rest().rfind(')')? + 1))?;
    is_name(name).then(|| format!("{name}{arguments}"))
}

fn printable(text: &str) -> Option<String> {
    let text = text.replace('\t', " ");
    (text.len() <= MAX_TEXT_LEN && !text.contains(char::is_control)).then_some(text)
}
