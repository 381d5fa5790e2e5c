//! StayRTR, an RPKI cache. It serves a file of the lab's, on a host's loopback.

use std::fs;
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4, TcpStream};

use anyhow::Result;
use ipnet::IpNet;
use serde_json::json;
use tempfile::TempDir;

use crate::host::{Host, Program, command};
use crate::{eventually, sandbox};

const FILE: &str = "rpki.json";

/// A prefix, the longest part of it that may be announced, and the AS that may.
pub type Roa = (IpNet, u8, u32);
/// A customer and its providers.
pub type Aspa<'a> = (u32, &'a [u32]);

pub struct Stayrtr {
    _program: Program,
    folder: TempDir,
}

impl Stayrtr {
    pub const ADDRESS: SocketAddr = SocketAddr::V4(SocketAddrV4::new(Ipv4Addr::LOCALHOST, 8282));

    pub fn start(host: &Host, roas: &[Roa], aspas: &[Aspa<'_>]) -> Result<Self> {
        let folder = sandbox::scratch_folder()?;
        write(&folder, roas, aspas)?;
        let mut stayrtr = command("stayrtr");
        stayrtr.arg("-cache").arg(folder.path().join(FILE));
        stayrtr.args(["-bind", &Self::ADDRESS.to_string(), "-metrics.addr", ""]);
        stayrtr.args(["-refresh", "1", "-checktime=false"]);
        let mut program = host.spawn(&mut stayrtr, &folder.path().join("log"))?;
        eventually(|| {
            program.ensure_running()?;
            host.enter(|| TcpStream::connect(Self::ADDRESS))
        })?;
        Ok(Self { _program: program, folder })
    }

    /// Replaces all its records. It notices within a second.
    pub fn serve(&self, roas: &[Roa], aspas: &[Aspa<'_>]) -> Result<()> {
        write(&self.folder, roas, aspas)
    }
}

fn write(folder: &TempDir, roas: &[Roa], aspas: &[Aspa<'_>]) -> Result<()> {
    let roa = |(prefix, max, asn): &Roa| json!({ "prefix": prefix, "maxLength": max, "asn": asn });
    let aspa =
        |(asn, providers): &Aspa<'_>| json!({ "customer_asid": asn, "providers": providers });
    let aspas: Vec<_> = aspas.iter().map(aspa).collect();
    let all = json!({
        "roas": roas.iter().map(roa).collect::<Vec<_>>(),
        "provider_authorizations": { "ipv4": aspas, "ipv6": aspas },
    });
    let draft = folder.path().join("draft");
    fs::write(&draft, all.to_string())?;
    Ok(fs::rename(draft, folder.path().join(FILE))?)
}
