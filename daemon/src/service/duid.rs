//! What a server is known by: nothing in DHCPv4, and a lasting DUID in DHCPv6.

use std::fs;
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use nestor_dhcp_core::config::{DuidType, ServerId};
use nestor_dhcp_core::{Duid, Protocol, Timestamp, V4, V6};
use tempfile::NamedTempFile;

use super::net::host::Interface;

/// Kea's name for the file, which holds the DUID in hex.
pub const DUID_FILE: &str = "kea-dhcp6-serverid";
/// DUID-LLT counts from the year 2000.
const EPOCH: u32 = 946_684_800;
/// Kea's default, so that a `server-id` of type EN gives the DUID that it does there.
const DEFAULT_ENTERPRISE: u32 = 2495;
const ETHERNET: u16 = 1;

/// A DUID that is written, and takes the stored one's place at the commit.
pub struct NewFile(NamedTempFile, PathBuf);

impl NewFile {
    pub fn install(self) {
        if let Err(error) = self.0.persist(&self.1) {
            tracing::error!("NESTOR_DUID_NOT_SAVED {}: {error}", self.1.display());
        }
    }
}

/// A family that a [`Service`](super::Service) can serve.
pub trait Identified: Protocol {
    /// The identity that `wanted` describes. What it leaves open comes from the DUID that was `handed` over, or else
    /// from the file at `path`, or else from the host.
    fn identity(
        wanted: &ServerId,
        handed: Option<&Duid>,
        path: &Path,
        host: &[Interface],
    ) -> Result<(Self::Identity, Option<NewFile>), String>;
}

impl Identified for V4 {
    fn identity(_: &ServerId, _: Option<&Duid>, _: &Path, _: &[Interface]) -> Result<((), Option<NewFile>), String> {
        Ok(((), None))
    }
}

impl Identified for V6 {
    fn identity(
        wanted: &ServerId,
        handed: Option<&Duid>,
        path: &Path,
        host: &[Interface],
    ) -> Result<(Duid, Option<NewFile>), String> {
        let stored = read_duid(path).or_else(|error| handed.map(|_| None).ok_or(error))?;
        let known = handed.or(stored.as_ref()).map_or(&[][..], Duid::as_bytes);
        let bytes = generate(wanted, known, host.iter().find_map(|it| it.mac));
        let duid = Duid::new(&bytes).ok_or("the identifier is too long for a DUID")?;
        if !wanted.persist || stored.as_ref() == Some(&duid) {
            return Ok((duid, None));
        }
        let written = NamedTempFile::new_in(path.parent().unwrap_or(path))
            .and_then(|mut file| write!(file, "{duid}").and_then(|()| file.as_file().sync_all()).map(|()| file));
        let file = written.map_err(|error| format!("cannot write the DUID to {}: {error}", path.display()))?;
        Ok((duid, Some(NewFile(file, path.to_owned()))))
    }
}

/// The DUID in a file, if there is such a file.
pub fn read_duid(path: &Path) -> Result<Option<Duid>, String> {
    match fs::read_to_string(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        Err(error) => Err(format!("cannot read the DUID in {}: {error}", path.display())),
        Ok(text) => text
            .trim_start_matches('\u{feff}')
            .parse()
            .map(Some)
            .map_err(|error| format!("{}: {error}", path.display())),
    }
}

/// RFC 8415 section 11. As in Kea, a stored DUID of the wanted type fills in the fields that are not given.
fn generate(wanted: &ServerId, stored: &[u8], mac: Option<[u8; 6]>) -> Vec<u8> {
    let (htype, time) =
        (wanted.htype.map(|it| it.to_be_bytes().to_vec()), wanted.time.map(|it| it.to_be_bytes().to_vec()));
    if wanted.kind == DuidType::Llt
        && (&htype, &time, &wanted.identifier) == (&None, &None, &None)
        && !stored.is_empty()
    {
        return stored.to_vec();
    }
    let ethernet = ETHERNET.to_be_bytes().to_vec();
    // Each field, as given and as it would be made up.
    let (code, fields) = match wanted.kind {
        DuidType::Llt => {
            (1, vec![(htype, ethernet), (time, Timestamp::now().0.wrapping_sub(EPOCH).to_be_bytes().to_vec())])
        }
        DuidType::En => {
            let given = wanted.enterprise_id.map(|it| it.to_be_bytes().to_vec());
            (2, vec![(given, DEFAULT_ENTERPRISE.to_be_bytes().to_vec())])
        }
        DuidType::Ll => (3, vec![(htype, ethernet)]),
    };
    let mut duid = vec![0, code];
    let fixed = fields.iter().map(|(_, made)| made.len()).sum::<usize>() + duid.len();
    let stored = Some(stored).filter(|stored| stored.starts_with(&duid) && stored.len() > fixed);
    for (given, made) in fields {
        let kept = stored.map(|stored| stored[duid.len()..][..made.len()].to_vec());
        duid.extend(given.or(kept).unwrap_or(made));
    }
    // With no Ethernet interface yet, a random locally administered address is as unique.
    let random = [0x02, fastrand::u8(..), fastrand::u8(..), fastrand::u8(..), fastrand::u8(..), fastrand::u8(..)];
    let made = mac.filter(|_| wanted.kind != DuidType::En).unwrap_or(random);
    duid.extend(wanted.identifier.as_deref().or(stored.map(|stored| &stored[fixed..])).unwrap_or(&made));
    duid
}

#[cfg(test)]
mod tests {
    use super::*;

    const OPEN: ServerId =
        ServerId { kind: DuidType::Llt, identifier: None, htype: None, time: None, enterprise_id: None, persist: true };
    const MAC: Option<[u8; 6]> = Some([2, 0, 0, 0, 0, 9]);

    #[test]
    fn stored_duid_of_any_type_stands_unless_something_else_is_asked_for() {
        assert_eq!(generate(&OPEN, &[0, 2, 0, 0, 0, 7, 1], MAC), [0, 2, 0, 0, 0, 7, 1]);
        let link_layer = ServerId { kind: DuidType::Ll, ..OPEN };
        assert_eq!(generate(&link_layer, &[0, 2, 0, 0, 0, 7, 1], MAC), [0, 3, 0, 1, 2, 0, 0, 0, 0, 9]);
    }

    #[test]
    fn stored_duid_fills_in_what_is_not_given() {
        let timed = ServerId { time: Some(5), ..OPEN };
        assert_eq!(generate(&timed, &[0, 1, 0, 6, 9, 9, 9, 9, 0xaa], MAC), [0, 1, 0, 6, 0, 0, 0, 5, 0xaa]);
    }
}
