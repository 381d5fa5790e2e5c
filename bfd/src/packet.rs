//! The control packet (RFC 5880 4.1).

use oper::bfd::{Diagnostic, End, State};

pub const LEN: usize = 24;
const VERSION: u8 = 1;

const POLL: u8 = 0x20;
const FINAL: u8 = 0x10;
const INDEPENDENT: u8 = 0x08;
const AUTHENTICATED: u8 = 0x04;
const DEMAND: u8 = 0x02;
const MULTIPOINT: u8 = 0x01;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Packet {
    pub sender: End,
    /// Zero while the sender has not heard the receiver.
    pub your_discriminator: u32,
    pub is_poll: bool,
    pub is_final: bool,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Flaw {
    Malformed,
    /// No session of ours has authentication.
    Authenticated,
}

impl Packet {
    /// The last word stays zero: we loop no echoes back.
    pub fn encode(&self) -> [u8; LEN] {
        let Self { sender, your_discriminator, is_poll, is_final } = *self;
        let flag = |is_set: bool, bit: u8| if is_set { bit } else { 0 };
        let flags = flag(is_poll, POLL)
            | flag(is_final, FINAL)
            | flag(sender.control_plane_independent, INDEPENDENT)
            | flag(sender.demand, DEMAND);
        let head = u32::from_be_bytes([
            VERSION << 5 | sender.diagnostic.0,
            (sender.state as u8) << 6 | flags,
            sender.multiplier,
            LEN as u8,
        ]);
        let End { discriminator, desired_tx_us, required_rx_us, .. } = sender;
        let words = [head, discriminator, your_discriminator, desired_tx_us, required_rx_us, 0];
        std::array::from_fn(|at| words[at / 4].to_be_bytes()[at % 4])
    }

    /// Makes the checks of RFC 5880 6.8.6 that need no session.
    pub fn decode(bytes: &[u8]) -> Result<Self, Flaw> {
        let (&[head, mine, yours, tx, rx, _echo, ..], _) = bytes.as_chunks::<4>() else {
            return Err(Flaw::Malformed);
        };
        let [first, flags, multiplier, len] = head;
        let sender = End {
            discriminator: u32::from_be_bytes(mine),
            state: [State::AdminDown, State::Down, State::Init, State::Up][usize::from(flags >> 6)],
            diagnostic: Diagnostic(first & 0x1f),
            desired_tx_us: u32::from_be_bytes(tx),
            required_rx_us: u32::from_be_bytes(rx),
            multiplier,
            control_plane_independent: flags & INDEPENDENT != 0,
            demand: flags & DEMAND != 0,
        };
        let your_discriminator = u32::from_be_bytes(yours);
        let is_sound = first >> 5 == VERSION
            && (LEN..=bytes.len()).contains(&usize::from(len))
            && multiplier != 0
            && flags & MULTIPOINT == 0
            && sender.discriminator != 0
            && (your_discriminator != 0 || matches!(sender.state, State::AdminDown | State::Down));
        if !is_sound {
            return Err(Flaw::Malformed);
        }
        if flags & AUTHENTICATED != 0 {
            return Err(Flaw::Authenticated);
        }
        let (is_poll, is_final) = (flags & POLL != 0, flags & FINAL != 0);
        Ok(Self { sender, your_discriminator, is_poll, is_final })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const UP_AND_POLLING: [u8; LEN] =
        [0x23, 0xe8, 3, 24, 0, 0, 0, 1, 0, 0, 0, 2, 0, 1, 0x86, 0xa0, 0, 0, 0xc3, 0x50, 0, 0, 0, 0];

    #[test]
    fn each_field_is_in_its_place() {
        let sender = End {
            discriminator: 1,
            state: State::Up,
            diagnostic: Diagnostic::NEIGHBOR_DOWN,
            desired_tx_us: 100_000,
            required_rx_us: 50_000,
            multiplier: 3,
            control_plane_independent: true,
            demand: false,
        };
        let packet = Packet { sender, your_discriminator: 2, is_poll: true, is_final: false };
        assert_eq!(packet.encode(), UP_AND_POLLING);
        assert_eq!(Packet::decode(&UP_AND_POLLING), Ok(packet));
    }

    #[test]
    fn unsound_packets_are_refused() {
        let with = |at: usize, byte| {
            let mut bytes = UP_AND_POLLING;
            bytes[at] = byte;
            Packet::decode(&bytes)
        };
        for (at, byte) in [(0, 0x03), (1, 0xc1), (2, 0), (3, 23), (3, 25), (7, 0), (11, 0)] {
            assert_eq!(with(at, byte), Err(Flaw::Malformed), "byte {at}");
        }
        assert_eq!(with(1, 0xc4), Err(Flaw::Authenticated));
        assert!((0..LEN).all(|len| Packet::decode(&UP_AND_POLLING[..len]).is_err()));
    }
}
