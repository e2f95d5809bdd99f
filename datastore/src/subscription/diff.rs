//! Reads and mends the diffs that sysrepo sends.

use std::ptr;

use yang5::data::DataNodeRef;
use yang5::ffi as ly;

use super::ChangeKind;

/// The operation that the node itself names.
pub(super) fn operation(node: &DataNodeRef<'_>) -> Option<ChangeKind> {
    node.meta().find(|meta| meta.name() == "operation").and_then(|meta| match meta.value() {
        "create" => Some(ChangeKind::Created),
        "delete" => Some(ChangeKind::Deleted),
        "replace" => Some(ChangeKind::Modified),
        _ => None,
    })
}

/// Inside a list entry that an edit moves, sysrepo leaves a changed leaf or another move to inherit `replace`. libyang
/// does not let it, so the change would be stored but missing from the data that a subscriber is shown. This names it.
///
/// # Safety
/// No other thread uses the diff.
pub(super) unsafe fn mend(node: &DataNodeRef<'_>, mut is_moved: bool) {
    let has = |name| node.meta().any(|meta| meta.name() == name);
    match operation(node) {
        Some(ChangeKind::Modified) => is_moved = true,
        Some(_) => return,
        None if is_moved && !has("operation") && (has("orig-value") || has("orig-key")) => {
            let (name, value) = (c"yang:operation".as_ptr(), c"replace".as_ptr());
            // SAFETY: the node is live, and gives the context. The caller's promise lets us add to its metadata, of
            // which none is borrowed. It fails only for lack of memory.
            unsafe { ly::lyd_new_meta(ptr::null(), node.as_raw(), ptr::null(), name, value, 0, ptr::null_mut()) };
        }
        None => {}
    }
    // SAFETY: the caller's promise.
    node.children().for_each(|child| unsafe { mend(&child, is_moved) });
}
