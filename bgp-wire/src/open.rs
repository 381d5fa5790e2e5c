//! OPEN messages (RFC 4271 4.2), with short or extended parameters (RFC 9072).

use std::net::Ipv4Addr;

use serde::{Deserialize, Serialize};

use crate::capabilities::code;
use crate::message::{self, long_field};
use crate::reader::Reader;
use crate::{Asn, Capabilities, ErrorKind, Family, Notification};

const VERSION: u8 = 4;
const CAPABILITIES_PARAMETER: u8 = 2;
/// In the place of the first parameter's type, it announces two-byte lengths.
const EXTENDED_PARAMETERS: u8 = 255;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Open {
    /// From the four-byte capability where there is one.
    pub asn: Asn,
    pub hold_time: u16,
    pub router_id: Ipv4Addr,
    pub capabilities: Capabilities,
}

impl Open {
    pub(crate) fn decode(body: &[u8]) -> Result<Self, Notification> {
        let Some((&VERSION, body)) = body.split_first() else {
            return Err(Notification::with_data(ErrorKind::UNSUPPORTED_VERSION, &[0, VERSION]));
        };
        let malformed = ErrorKind::MALFORMED_OPEN;
        let mut reader = Reader(body);
        let mut open = Self::decode_fixed_part(&mut reader).ok_or(malformed)?;
        let is_extended = matches!(reader.0, [1..=255, EXTENDED_PARAMETERS, ..]);
        if is_extended {
            reader.take(2);
        }
        let field = if is_extended { Reader::long_field } else { Reader::short_field };
        let mut parameters = Reader(field(&mut reader).ok_or(malformed)?);
        if !reader.is_empty() {
            return Err(malformed.into());
        }
        let mut multiprotocol = false;
        while let Some(kind) = parameters.u8() {
            if kind != CAPABILITIES_PARAMETER {
                return Err(ErrorKind::UNSUPPORTED_PARAMETER.into());
            }
            let mut capabilities = Reader(field(&mut parameters).ok_or(malformed)?);
            while let Some(code) = capabilities.u8() {
                open.learn(code, capabilities.short_field().ok_or(malformed)?)?;
                multiprotocol |= code == code::MULTIPROTOCOL;
            }
        }
        open.capabilities.families[Family::Ipv4Unicast] |= !multiprotocol;
        Ok(open)
    }

    fn decode_fixed_part(reader: &mut Reader<'_>) -> Option<Self> {
        Some(Self {
            asn: Asn(reader.u16()?.into()),
            hold_time: reader.u16()?,
            router_id: reader.array()?.into(),
            capabilities: Capabilities::default(),
        })
    }

    fn learn(&mut self, code: u8, value: &[u8]) -> Result<(), ErrorKind> {
        let (malformed, earlier_role) = (ErrorKind::MALFORMED_OPEN, self.capabilities.role);
        self.capabilities.learn(code, value).ok_or(malformed)?;
        if code == code::FOUR_BYTE_AS {
            self.asn = Asn(u32::from_be_bytes(value.try_into().or(Err(malformed))?));
        }
        // RFC 9234 4.2.
        let is_torn = earlier_role.is_some() && earlier_role != self.capabilities.role;
        if is_torn { Err(ErrorKind::ROLE_MISMATCH) } else { Ok(()) }
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        self.encode_with(&self.capabilities.encode(self.asn), out);
    }

    fn encode_with(&self, capabilities: &[u8], out: &mut Vec<u8>) {
        message::frame(out, message::OPEN, |out| {
            out.push(VERSION);
            out.extend(self.asn.to_two_bytes());
            out.extend(self.hold_time.to_be_bytes());
            out.extend(self.router_id.octets());
            match u8::try_from(capabilities.len() + 2) {
                _ if capabilities.is_empty() => out.push(0),
                Ok(len) if !self.capabilities.extended_parameters => {
                    out.extend([len, CAPABILITIES_PARAMETER, len - 2]);
                    out.extend(capabilities);
                }
                _ => {
                    out.extend([u8::MAX, EXTENDED_PARAMETERS]);
                    long_field(out, |out| {
                        out.push(CAPABILITIES_PARAMETER);
                        long_field(out, |out| out.extend(capabilities));
                    });
                }
            }
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{GracefulRestart, LongLived, Message, PerFamily, Role, Ways};

    #[test]
    fn every_capability_reads_back_in_short_and_extended_parameters() {
        let long_lived = LongLived { preserved: true, stale_time: 0xff_fffe };
        let capabilities = Capabilities {
            families: PerFamily::from_fn(|_| true),
            route_refresh: true,
            enhanced_refresh: true,
            four_byte_as: true,
            extended_messages: true,
            extended_parameters: false,
            extended_next_hop: true,
            add_path: PerFamily::from_fn(|_| Ways { send: true, receive: false }),
            prefix_orf: PerFamily::from_fn(|_| Ways { send: false, receive: true }),
            role: Some(Role::CUSTOMER),
            graceful_restart: Some(GracefulRestart {
                restarting: true,
                survives_notification: true,
                restart_time: 4095,
                preserved: PerFamily::from_fn(|family| Some(family == Family::Ipv4Unicast)),
            }),
            long_lived: Some(PerFamily::from_fn(|_| Some(long_lived))),
        };
        let open = Open { asn: Asn(1 << 20), hold_time: 9, router_id: 1.into(), capabilities };
        for padding in 0..=255 {
            let unknown = [vec![200, padding], vec![0; padding.into()]].concat();
            let mut bytes = Vec::new();
            open.encode_with(&[capabilities.encode(open.asn), unknown].concat(), &mut bytes);
            assert_eq!(Message::decode(&bytes), Ok(Some((Message::Open(open), bytes.len()))));
        }
    }
}
