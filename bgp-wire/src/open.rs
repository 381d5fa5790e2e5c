//! OPEN messages and capabilities (RFC 4271 4.2, RFC 5492).

use std::net::Ipv4Addr;

use serde::{Deserialize, Serialize};

use crate::reader::Reader;
use crate::{Asn, ErrorKind, Family, Notification, PerFamily, message};

const VERSION: u8 = 4;
const CAPABILITIES_PARAMETER: u8 = 2;

const MULTIPROTOCOL: u8 = 1;
const ROUTE_REFRESH: u8 = 2;
const FOUR_BYTE_AS: u8 = 65;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Open {
    /// From the four-byte capability where there is one.
    pub asn: Asn,
    pub hold_time: u16,
    pub router_id: Ipv4Addr,
    pub capabilities: Capabilities,
}

/// The capabilities that we know; others are ignored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Capabilities {
    /// A speaker that names no family at all speaks IPv4 unicast, and decodes so.
    pub families: PerFamily<bool>,
    pub route_refresh: bool,
    pub four_byte_as: bool,
}

impl Open {
    pub(crate) fn decode(body: &[u8]) -> Result<Self, Notification> {
        if body.first() != Some(&VERSION) {
            return Err(Notification::with_data(ErrorKind::UNSUPPORTED_VERSION, &[0, VERSION]));
        }
        let malformed = ErrorKind::MALFORMED_OPEN;
        let (mut open, mut parameters) = Self::decode_fixed_part(body).ok_or(malformed)?;
        let mut multiprotocol = false;
        while !parameters.is_empty() {
            if parameters.u8() != Some(CAPABILITIES_PARAMETER) {
                return Err(ErrorKind::UNSUPPORTED_PARAMETER.into());
            }
            let mut capabilities = Reader(parameters.short_field().ok_or(malformed)?);
            while let Some(code) = capabilities.u8() {
                let value = capabilities.short_field().ok_or(malformed)?;
                open.learn_capability(code, value).ok_or(malformed)?;
                multiprotocol |= code == MULTIPROTOCOL;
            }
        }
        open.capabilities.families[Family::Ipv4Unicast] |= !multiprotocol;
        Ok(open)
    }

    fn decode_fixed_part(body: &[u8]) -> Option<(Self, Reader<'_>)> {
        let mut reader = Reader(body.get(1..)?);
        let open = Self {
            asn: Asn(reader.u16()?.into()),
            hold_time: reader.u16()?,
            router_id: reader.array()?.into(),
            capabilities: Capabilities::default(),
        };
        let parameters = Reader(reader.short_field()?);
        reader.is_empty().then_some((open, parameters))
    }

    fn learn_capability(&mut self, code: u8, value: &[u8]) -> Option<()> {
        match code {
            MULTIPROTOCOL => {
                if let Some(family) = Family::from_padded_bytes(value.try_into().ok()?) {
                    self.capabilities.families[family] = true;
                }
            }
            ROUTE_REFRESH => self.capabilities.route_refresh = true,
            FOUR_BYTE_AS => {
                self.asn = Asn(u32::from_be_bytes(value.try_into().ok()?));
                self.capabilities.four_byte_as = true;
            }
            _ => {}
        }
        Some(())
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        let mut capabilities = Vec::new();
        for (family, _) in self.capabilities.families.iter().filter(|(_, spoken)| **spoken) {
            capabilities.extend([MULTIPROTOCOL, 4]);
            capabilities.extend(family.to_padded_bytes());
        }
        if self.capabilities.route_refresh {
            capabilities.extend([ROUTE_REFRESH, 0]);
        }
        if self.capabilities.four_byte_as {
            capabilities.extend([FOUR_BYTE_AS, 4]);
            capabilities.extend(self.asn.0.to_be_bytes());
        }
        message::frame(out, message::OPEN, |out| {
            out.push(VERSION);
            out.extend(self.asn.to_two_bytes());
            out.extend(self.hold_time.to_be_bytes());
            out.extend(self.router_id.octets());
            match capabilities.len() as u8 {
                0 => out.push(0),
                len => out.extend([len + 2, CAPABILITIES_PARAMETER, len]),
            }
            out.extend(capabilities);
        });
    }
}
