//! Root working on an instance that belongs to the service's user.

use std::os::unix::fs::MetadataExt;
use std::path::Path;

use anyhow::{Context, Result};
use nix::unistd::{Gid, Uid, User, getegid, getgrouplist, getgroups, setegid, seteuid, setgroups};

/// While this lives, the process is the owner of a folder. The files that it makes are then ones that the daemon can
/// use, and nothing that the daemon left there can lead it to a file that only root may touch.
pub struct Owner(Option<[Identity; 2]>);

struct Identity(Uid, Gid, Vec<Gid>);

impl Owner {
    /// Does nothing unless the process is root and the folder is somebody else's.
    pub fn of(folder: &Path) -> Result<Self> {
        let metadata = folder.metadata().ok().filter(|it| Uid::effective().is_root() && it.uid() != 0);
        let Some(metadata) = metadata else { return Ok(Self(None)) };
        let (uid, gid) = (Uid::from_raw(metadata.uid()), Gid::from_raw(metadata.gid()));
        let name = User::from_uid(uid)?.map(|user| std::ffi::CString::new(user.name)).transpose()?;
        let groups = name.map(|name| getgrouplist(&name, gid)).transpose()?.unwrap_or_default();
        let identities = [Identity(Uid::effective(), getegid(), getgroups()?), Identity(uid, gid, groups)];
        identities[1].assume().with_context(|| format!("cannot act as the owner of {}", folder.display()))?;
        Ok(Self(Some(identities)))
    }

    /// Does `work`, on files that the caller named, with the caller's own rights.
    pub fn as_caller<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let Some([caller, owner]) = &self.0 else { return work() };
        caller.assume()?;
        let result = work();
        owner.assume().map_err(Into::into).and(result)
    }
}

impl Drop for Owner {
    fn drop(&mut self) {
        // Going back to the saved user cannot be refused.
        let _ = self.0.as_ref().map(|[caller, _]| caller.assume());
    }
}

impl Identity {
    fn assume(&self) -> nix::Result<()> {
        seteuid(Uid::from_raw(0))?;
        setgroups(&self.2)?;
        setegid(self.1)?;
        seteuid(self.0)
    }
}
