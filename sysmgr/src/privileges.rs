//! The capabilities that each process keeps. It gives up all others as it starts, for good.

use std::io;
use std::path::Path;

use nix::errno::Errno;
use nix::unistd::{AccessFlags, eaccess};
use oper::process::ProcessName::{self, *};

/// A set of capabilities, by their bits in the kernel's capability.h.
type Capabilities = u32;

const DAC_OVERRIDE: Capabilities = 1 << 1;
const KILL: Capabilities = 1 << 5;
const SETGID: Capabilities = 1 << 6;
const SETUID: Capabilities = 1 << 7;
const NET_BIND_SERVICE: Capabilities = 1 << 10;
const NET_ADMIN: Capabilities = 1 << 12;
const NET_RAW: Capabilities = 1 << 13;
const SYS_NICE: Capabilities = 1 << 23;

/// A process that is not named here keeps nothing.
const NEEDS: &[(ProcessName, Capabilities)] = &[
    // TCP_REPAIR and the gate; resent segments; port 179.
    (Bgp, NET_ADMIN | NET_RAW | NET_BIND_SERVICE),
    // Netlink and sysctls; gratuitous ARP.
    (FibAgent, NET_ADMIN | NET_RAW),
    // Real-time priority; room for thousands of peers' packets.
    (Bfd, SYS_NICE | NET_ADMIN),
    // Port 22; a login's ping.
    (Ssh, NET_BIND_SERVICE | NET_RAW),
    // Their ports may be low ones.
    (Relay, NET_BIND_SERVICE),
    (Metrics, NET_BIND_SERVICE),
    // To run a hook as nobody, and then to end it.
    (Hooks, SETUID | SETGID | KILL),
];

/// A supervisor has what it must pass on, and can read the binary of an upgrade wherever that is.
fn needs(name: ProcessName) -> Capabilities {
    let own = NEEDS.iter().filter(|&&(it, _)| it == name || name == Sysmgr);
    own.fold(if name == Sysmgr { DAC_OVERRIDE } else { 0 }, |all, (_, these)| all | these)
}

/// Keeps only what the process `name` needs. Call it before any thread starts, since each thread
/// has capabilities of its own.
pub fn keep_those_of(name: ProcessName, state_dir: &Path) -> io::Result<()> {
    let held = Sets::read()?;
    held.only(needs(name) | DAC_OVERRIDE, needs(name)).write()?;
    // As under `sudo`, with the state folder or the binary in somebody's home.
    let is_shut_out = eaccess(state_dir, AccessFlags::W_OK | AccessFlags::X_OK).is_err()
        || eaccess("/proc/self/exe", AccessFlags::R_OK | AccessFlags::X_OK).is_err();
    let kept = needs(name) | if is_shut_out { DAC_OVERRIDE } else { 0 };
    held.only(kept, kept).write()?;
    Ok(nix::sys::prctl::set_no_new_privs()?)
}

/// Makes only system calls, so it may run between fork and exec.
pub fn renounce_all() -> io::Result<()> {
    Sets::default().write()?;
    Ok(nix::sys::prctl::set_no_new_privs()?)
}

/// A thread's first 32 capabilities, as capget(2) has them. We need none of the later ones.
#[repr(C)]
#[derive(Clone, Copy, Default)]
struct Sets {
    effective: Capabilities,
    permitted: Capabilities,
    inheritable: Capabilities,
}

impl Sets {
    fn only(self, permitted: Capabilities, effective: Capabilities) -> Self {
        Self {
            effective: self.permitted & effective,
            permitted: self.permitted & permitted,
            inheritable: self.inheritable & permitted,
        }
    }

    fn read() -> io::Result<Self> {
        Self::default().exchange(libc::SYS_capget)
    }

    fn write(self) -> io::Result<()> {
        self.exchange(libc::SYS_capset).map(drop)
    }

    #[allow(unsafe_code)]
    fn exchange(self, call: libc::c_long) -> io::Result<Self> {
        const VERSION_3: u32 = 0x2008_0522;
        let (mut header, mut sets) = ([VERSION_3, 0], [self, Self::default()]);
        // SAFETY: both calls take a header and two sets of this layout, which outlive the call.
        Errno::result(unsafe { libc::syscall(call, header.as_mut_ptr(), sets.as_mut_ptr()) })?;
        Ok(sets[0])
    }
}
