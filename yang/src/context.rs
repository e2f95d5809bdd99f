//! A libyang context with every module that Nestor serves.
#![allow(unsafe_code)]

use std::ffi::{CStr, CString, c_char, c_void};
use std::ptr;

use yang5::context::Context;
use yang5::ffi;
use yang5::utils::Binding;

use crate::{MODULES, STANDARD, search_dirs};

/// The schema could not be built.
#[derive(Debug, thiserror::Error)]
pub enum SchemaError {
    /// libyang did not find its own modules.
    #[error("libyang's modules are missing from /usr/share/yang/modules; install Nestor's runtime")]
    NoLibyangModules,
    /// A module, or one that it imports, did not load.
    #[error("cannot load the YANG module {name}: {source}")]
    Module {
        /// The module's name.
        name: &'static str,
        /// What libyang said.
        source: yang5::Error,
    },
}

/// Builds the schema of every module that Nestor serves, without sysrepo.
pub fn context() -> Result<Context, SchemaError> {
    let folders: Vec<String> = search_dirs().iter().map(|folder| folder.display().to_string()).collect();
    let folders = CString::new(folders.join(":")).map_err(|_| SchemaError::NoLibyangModules)?;
    let mut raw = ptr::null_mut();
    // SAFETY: the folder list is a C string, and `raw` is used only if libyang made a context. `Context::new` cannot
    // be used, since this libyang needs a search folder for its own modules. The callback keeps no state.
    let mut context = unsafe {
        ffi::ly_log_options(ffi::LY_LOSTORE_LAST);
        if ffi::ly_ctx_new(folders.as_ptr(), ffi::LY_CTX_DISABLE_SEARCHDIR_CWD, &mut raw) != ffi::LY_ERR::LY_SUCCESS {
            return Err(SchemaError::NoLibyangModules);
        }
        let mut context = Context::from_raw(&(), raw);
        context.set_module_import_callback(embedded_module, ptr::null_mut());
        context
    };
    let ours = MODULES.iter().map(|module| (module.name, module.features));
    for (name, features) in STANDARD.iter().copied().chain(ours) {
        context.load_module(name, None, features).map_err(|source| SchemaError::Module { name, source })?;
    }
    Ok(context)
}

/// Hands libyang a copy of an embedded module. For any other, libyang goes on to the search folders.
unsafe extern "C" fn embedded_module(
    name: *const c_char,
    _revision: *const c_char,
    _submodule: *const c_char,
    _submodule_revision: *const c_char,
    _user_data: *mut c_void,
    format: *mut ffi::LYS_INFORMAT::Type,
    text: *mut *const c_char,
    free_text: *mut ffi::ly_module_imp_data_free_clb,
) -> ffi::LY_ERR::Type {
    // SAFETY: libyang always passes the module's name as a C string.
    let name = unsafe { CStr::from_ptr(name) }.to_bytes();
    let module = MODULES.iter().find(|module| module.name.as_bytes() == name);
    let Some(copy) = module.and_then(|module| CString::new(module.text).ok()) else {
        return ffi::LY_ERR::LY_ENOTFOUND;
    };
    // SAFETY: these are libyang's out-parameters. It gives the text back to `free_module` when it has parsed it.
    unsafe {
        *format = ffi::LYS_INFORMAT::LYS_IN_YANG;
        *text = copy.into_raw();
        *free_text = Some(free_module);
    }
    ffi::LY_ERR::LY_SUCCESS
}

unsafe extern "C" fn free_module(text: *mut c_void, _user_data: *mut c_void) {
    // SAFETY: `text` came from `CString::into_raw` in `embedded_module`.
    drop(unsafe { CString::from_raw(text.cast()) });
}
