//! Putting a socket into a VRF.
//!
//! It is bound to the VRF's device, and also marked with that device's number. The gate tells
//! segments apart by the mark, since a leaked or VPN route sends them over another VRF's link.

use std::io;
use std::num::NonZeroU32;

use socket2::Socket;

use crate::scopes::VrfDevice;

/// The top byte of our marks.
const TAG: u32 = (bgp_wire::PORT as u32) << 24;
const DEVICE_BITS: u32 = (1 << 24) - 1;

/// Before the socket is bound. A listener hands both down.
pub(super) fn enter(socket: &Socket, vrf: VrfDevice) -> io::Result<()> {
    let Some(device) = vrf else { return Ok(()) };
    if device > DEVICE_BITS {
        return Err(io::Error::other("The index of the VRF's device is too high"));
    }
    // One option serves both IP versions.
    socket.bind_device_by_index_v4(NonZeroU32::new(device))?;
    socket.set_mark(TAG | device)
}

pub(super) fn of_socket(socket: &Socket) -> io::Result<VrfDevice> {
    socket.mark().map(of_mark)
}

pub(crate) fn of_mark(mark: u32) -> VrfDevice {
    (mark & !DEVICE_BITS == TAG).then_some(mark & DEVICE_BITS)
}
