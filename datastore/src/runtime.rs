//! The private runtime: a folder with sysrepo, its tools, and the C library that they need.

use std::ffi::OsStr;
use std::mem::MaybeUninit;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::ffi;

/// The folder of libraries in the runtime that this process loaded sysrepo from, unless it has the system's. It is
/// found at run time because packaging moves it.
pub fn runtime() -> Option<PathBuf> {
    let mut info = MaybeUninit::<libc::Dl_info>::zeroed();
    // SAFETY: `info` is an out-parameter. On success its file name is a C string that lives as long as the library.
    let library = unsafe {
        if libc::dladdr(ffi::sr_strerror(0).cast(), info.as_mut_ptr()) == 0 {
            return None;
        }
        std::ffi::CStr::from_ptr(info.assume_init().dli_fname)
    };
    let folder = Path::new(OsStr::from_bytes(library.to_bytes())).parent()?;
    folder.with_file_name("VERSIONS").exists().then(|| folder.to_owned())
}

/// A command that runs one of sysrepo's programs.
pub(crate) fn tool(name: &str) -> Command {
    let bundled = runtime().and_then(|folder| {
        let mut libraries = folder.read_dir().ok()?.flatten();
        let mut command = Command::new(libraries.find(|it| it.file_name().as_bytes().starts_with(b"ld-linux"))?.path());
        command.arg("--library-path").arg(&folder).arg(folder.with_file_name("usr").join("bin").join(name));
        Some(command)
    });
    bundled.unwrap_or_else(|| Command::new(name))
}
