//! What yang5 lacks for building, walking and parsing data.
#![allow(unsafe_code)]

use std::ffi::{CStr, CString, c_void};
use std::ptr;

use yang5::context::Context;
use yang5::data::{Data, DataNodeRef, DataTree};
use yang5::utils::Binding;
use yang5::{Error, ffi};

/// The top-level nodes of a tree.
pub fn roots<'a>(tree: &'a DataTree<'_>) -> impl Iterator<Item = DataNodeRef<'a>> {
    tree.reference().into_iter().flat_map(|first| first.inclusive_siblings())
}

/// Adds an entry to a list at the top of an RPC's output. yang5's `new_list2` looks only in the input.
pub fn new_output_entry<'a>(rpc: &'a mut DataNodeRef<'_>, list: &str, keys: &[&str]) -> Result<DataNodeRef<'a>, Error> {
    let invalid = |message: &str| Error { msg: Some(format!("{list}: {message}")), ..Error::default() };
    let text = |text: &str| CString::new(text).map_err(|_| invalid("a NUL character"));
    let schema = rpc.schema();
    let found = schema.output().and_then(|(mut children, _)| children.find(|child| child.name() == list));
    if found.map(|list| list.list_keys().count()) != Some(keys.len()) {
        return Err(invalid("the output has no such list with that many keys"));
    }
    let (name, keys) = (text(list)?, keys.iter().map(|key| text(key)).collect::<Result<Vec<_>, _>>()?);
    let mut keys: Vec<*const c_void> = keys.iter().map(|key| key.as_ptr().cast()).collect();
    let mut entry = ptr::null_mut();
    // SAFETY: the parent is live, and there is one C string for each key. The new entry is in the parent's tree.
    unsafe {
        let (parent, output) = (rpc.as_raw(), ffi::LYD_NEW_VAL_OUTPUT);
        match ffi::lyd_new_list3(
            parent,
            ptr::null(),
            name.as_ptr(),
            keys.as_mut_ptr(),
            ptr::null_mut(),
            output,
            &mut entry,
        ) {
            ffi::LY_ERR::LY_SUCCESS => Ok(DataNodeRef::from_raw(rpc.tree(), entry)),
            _ => Err(Error::new(rpc.context())),
        }
    }
}

/// Where this thread's last error in `context` was, as `line 3: /path: `, with whichever parts are known.
pub fn error_place(context: &Context) -> String {
    let Some(module) = context.modules(false).next() else { return String::new() };
    // SAFETY: a module points to its live context. The record is this thread's, and lasts until its next libyang call.
    unsafe {
        let Some(error) = ffi::ly_err_last((*module.as_raw()).ctx).as_ref() else { return String::new() };
        let path = [error.data_path, error.schema_path].into_iter().find(|path| !path.is_null());
        let path = path.map(|path| format!("{}: ", CStr::from_ptr(path).to_string_lossy()));
        let line = (error.line != 0).then(|| format!("line {}: ", error.line));
        line.into_iter().chain(path).collect()
    }
}
