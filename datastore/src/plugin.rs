//! Joins sysrepo's plugin for Nestor's modules to the storage in this process.

use std::cell::RefCell;
use std::ffi::{CStr, CString, c_char, c_int};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::{mem, panic, ptr};

use nestor_storage::{Focus, PLUGIN_FILE, Request, Storage, Writer};

use crate::ffi;

type Handler = unsafe extern "C" fn(*const c_char, c_int, *const c_char, *const c_char, *mut *mut c_char) -> c_int;

/// A process uses one repository.
static STORAGE: OnceLock<Storage> = OnceLock::new();

thread_local! {
    static WRITER: RefCell<Writer> = RefCell::default();
}

/// The storage of the repository in this folder. The first call must come before the first connection.
pub(crate) fn attach(repository: &Path) -> &'static Storage {
    STORAGE.get_or_init(|| {
        for file in installed_files() {
            register(&file);
        }
        Storage::new(repository)
    })
}

/// sysrepo does not tell where it looks for plugins, so these are the places that distributions choose.
pub(crate) fn installed_files() -> Vec<PathBuf> {
    let mut folders: Vec<PathBuf> =
        ["/usr/lib64", "/usr/lib", "/usr/local/lib64", "/usr/local/lib"].map(Into::into).into();
    for entry in Path::new("/usr/lib").read_dir().into_iter().flatten().flatten() {
        if entry.file_name().to_string_lossy().contains("-linux-") {
            folders.push(entry.path());
        }
    }
    let files = folders.into_iter().map(|folder| folder.join("sysrepo/plugins").join(PLUGIN_FILE));
    files.filter(|file| file.exists()).collect()
}

/// sysrepo later opens the same file, and so gets the same copy. One that does not load is not sysrepo's either.
fn register(file: &Path) {
    let Ok(name) = CString::new(file.as_os_str().as_encoded_bytes()) else { return };
    // SAFETY: the library is Nestor's own, has no initialiser, and stays loaded. The symbol is a function of that type.
    unsafe {
        let library = libc::dlopen(name.as_ptr(), libc::RTLD_NOW | libc::RTLD_NODELETE);
        if library.is_null() {
            return;
        }
        let symbol = libc::dlsym(library, c"nestor_register_handler".as_ptr());
        if !symbol.is_null() {
            mem::transmute::<*mut libc::c_void, unsafe extern "C" fn(Handler)>(symbol)(handle);
        }
    }
}

/// Makes a call to sysrepo with `focus` in force. Gives that back, with what the storage has noted in it.
pub(crate) fn focused<T>(focus: Focus, call: impl FnOnce() -> T) -> (T, Focus) {
    let outer = WRITER.with_borrow_mut(|writer| writer.focus.replace(focus));
    let result = call();
    let focus = WRITER.with_borrow_mut(|writer| mem::replace(&mut writer.focus, outer));
    (result, focus.unwrap_or_default())
}

unsafe extern "C" fn handle(
    verb: *const c_char,
    datastore: c_int,
    module: *const c_char,
    text: *const c_char,
    reply: *mut *mut c_char,
) -> c_int {
    // SAFETY: the plugin passes C strings, which last as long as this call.
    let [verb, module, text] = [verb, module, text].map(|text| unsafe { CStr::from_ptr(text) }.to_str());
    let answer = || {
        let (Ok(verb), Ok(module), Ok(text), Some(storage)) = (verb, module, text, STORAGE.get()) else {
            return (ffi::ERR_INVAL_ARG, "the data is not UTF-8".to_owned());
        };
        // The writer is taken out meanwhile, since the referee may itself call sysrepo on this thread.
        let mut writer = WRITER.take();
        let answer = writer.answer(storage, &Request { verb, datastore, module, text });
        WRITER.set(writer);
        answer
    };
    let (code, answer) = panic::catch_unwind(answer)
        .unwrap_or_else(|_| (ffi::ERR_OPERATION_FAILED, "internal error in the server; see its log".to_owned()));
    // SAFETY: the copy has room for the text and a NUL, and is the plugin's to free. It copes with null.
    unsafe {
        let copy: *mut u8 = libc::calloc(answer.len() + 1, 1).cast();
        if !copy.is_null() {
            ptr::copy_nonoverlapping(answer.as_ptr(), copy, answer.len());
        }
        *reply = copy.cast();
    }
    code
}
