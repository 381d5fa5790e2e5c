//! Messages written out by hand.

use bgp_wire::{AsWidth, Peering, PerFamily};

pub const INTERNAL: Peering =
    Peering { as_width: AsWidth::FourBytes, external: false, path_ids: PerFamily::NONE };
pub const TWO_BYTE: Peering = Peering { as_width: AsWidth::TwoBytes, ..INTERNAL };

pub const ORIGIN: &str = "400101 00";
pub const AS_PATH: &str = "400206 0201 0000fbf0";
pub const NEXT_HOP: &str = "400304 c0000201";

pub fn hex(text: &str) -> Vec<u8> {
    let digits: Vec<_> = text.chars().filter_map(|digit| digit.to_digit(16)).collect();
    digits.chunks(2).map(|pair| (pair[0] << 4 | pair[1]) as u8).collect()
}

/// The body of an UPDATE that announces 198.51.100.0/24.
pub fn announcement(attributes: &[&str]) -> Vec<u8> {
    let attributes = hex(&attributes.concat());
    [&[0, 0][..], &(attributes.len() as u16).to_be_bytes(), &attributes, &hex("18 c63364")].concat()
}
