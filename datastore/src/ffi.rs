//! The part of libsysrepo.so.8 that this crate uses.

use std::ffi::{c_char, c_int, c_void};

use yang5::ffi::{ly_ctx, lyd_node};

macro_rules! opaque {
    ($($name:ident),*) => {$(
        #[repr(C)]
        pub struct $name([u8; 0]);
    )*};
}
opaque!(Connection, Session, Subscription);

pub const OK: c_int = 0;
pub const ERR_INVAL_ARG: c_int = 1;
pub const ERR_LY: c_int = 2;
pub const ERR_NOT_FOUND: c_int = 5;
pub const ERR_EXISTS: c_int = 6;
pub const ERR_UNSUPPORTED: c_int = 8;
pub const ERR_VALIDATION_FAILED: c_int = 9;
pub const ERR_OPERATION_FAILED: c_int = 10;
pub const ERR_UNAUTHORIZED: c_int = 11;
pub const ERR_LOCKED: c_int = 12;
pub const ERR_TIME_OUT: c_int = 13;
pub const ERR_CALLBACK_FAILED: c_int = 14;
pub const ERR_CALLBACK_SHELVE: c_int = 15;

pub const LL_ERR: c_int = 1;
pub const LL_WRN: c_int = 2;
pub const LL_INF: c_int = 3;

pub const DS_FACTORY_DEFAULT: c_int = 4;

pub const OPER_NO_STATE: u32 = 0x01;
pub const OPER_NO_CONFIG: u32 = 0x02;
pub const OPER_WITH_ORIGIN: u32 = 0x10;

pub const SUBSCR_NO_THREAD: u32 = 0x01;
pub const SUBSCR_PASSIVE: u32 = 0x02;
pub const SUBSCR_DONE_ONLY: u32 = 0x04;
pub const SUBSCR_CHANGE_ALL_MODULES: u32 = 0x0200;

pub const EV_CHANGE: c_int = 1;
pub const EV_DONE: c_int = 2;
pub const EV_ABORT: c_int = 3;
pub const EV_RPC: c_int = 5;

#[repr(C)]
pub struct ErrorEntry {
    pub code: c_int,
    pub message: *const c_char,
    pub format: *const c_char,
    pub data: *const c_void,
}

#[repr(C)]
pub struct ErrorInfo {
    pub entries: *const ErrorEntry,
    pub count: u32,
}

#[repr(C)]
pub struct InstallModule {
    pub schema_path: *const c_char,
    pub features: *const *const c_char,
    pub plugins: [*const c_char; 6],
    pub owner: *const c_char,
    pub group: *const c_char,
    pub mode: libc::mode_t,
}

#[repr(C)]
pub struct Data {
    pub connection: *const Connection,
    pub tree: *mut lyd_node,
}

type Text = *const c_char;
pub type LogCallback = unsafe extern "C" fn(c_int, Text);
pub type ChangeCallback = unsafe extern "C" fn(*mut Session, u32, Text, Text, c_int, u32, *mut c_void) -> c_int;
pub type RpcCallback =
    unsafe extern "C" fn(*mut Session, u32, Text, *const lyd_node, c_int, u32, *mut lyd_node, *mut c_void) -> c_int;
pub type NotificationCallback =
    unsafe extern "C" fn(*mut Session, u32, c_int, *const lyd_node, *mut libc::timespec, *mut c_void);
pub type StateCallback =
    unsafe extern "C" fn(*mut Session, u32, Text, Text, Text, u32, *mut *mut lyd_node, *mut c_void) -> c_int;

#[link(name = "sysrepo")]
unsafe extern "C" {
    pub safe fn sr_strerror(code: c_int) -> Text;
    pub safe fn sr_log_set_cb(callback: LogCallback);
    pub safe fn sr_log_set_cb_level(level: c_int);
    pub fn sr_get_repo_path() -> Text;
    pub fn sr_get_shm_path() -> Text;
    pub fn sr_get_shm_prefix() -> Text;

    pub fn sr_connect(options: u32, connection: *mut *mut Connection) -> c_int;
    pub fn sr_disconnect(connection: *mut Connection) -> c_int;
    pub fn sr_acquire_context(connection: *mut Connection) -> *const ly_ctx;
    pub fn sr_get_content_id(connection: *mut Connection) -> u32;
    pub fn sr_get_module_info(connection: *mut Connection, data: *mut *mut Data) -> c_int;
    pub fn sr_release_context(connection: *mut Connection);

    pub fn sr_install_modules2(
        connection: *mut Connection,
        modules: *const InstallModule,
        count: u32,
        search_dirs: Text,
        data: Text,
        data_path: Text,
        format: u32,
    ) -> c_int;
    pub fn sr_set_module_ds_access(
        connection: *mut Connection,
        module: Text,
        datastore: c_int,
        owner: Text,
        group: Text,
        mode: libc::mode_t,
    ) -> c_int;
    pub fn sr_update_modules(connection: *mut Connection, paths: *const Text, search_dirs: Text) -> c_int;
    pub fn sr_enable_module_feature(connection: *mut Connection, module: Text, feature: Text) -> c_int;

    pub fn sr_session_start(connection: *mut Connection, datastore: c_int, session: *mut *mut Session) -> c_int;
    pub fn sr_session_stop(session: *mut Session) -> c_int;
    pub fn sr_session_switch_ds(session: *mut Session, datastore: c_int) -> c_int;
    pub fn sr_session_get_id(session: *mut Session) -> u32;
    pub fn sr_session_set_orig_name(session: *mut Session, name: Text) -> c_int;
    pub fn sr_session_get_orig_name(session: *mut Session) -> Text;
    pub fn sr_session_push_orig_data(session: *mut Session, size: u32, data: *const c_void) -> c_int;
    pub fn sr_session_del_orig_data(session: *mut Session);
    pub fn sr_session_get_orig_data(session: *mut Session, at: u32, size: *mut u32, data: *mut *const c_void) -> c_int;
    pub fn sr_session_get_error(session: *mut Session, info: *mut *const ErrorInfo) -> c_int;
    pub fn sr_session_set_netconf_error2(
        session: *mut Session,
        error_type: Text,
        tag: Text,
        app_tag: Text,
        path: Text,
        message: Text,
        info_count: u32,
        info_names: *const Text,
        info_values: *const Text,
    ) -> c_int;
    pub fn sr_err_get_netconf_error(
        entry: *const ErrorEntry,
        error_type: *mut Text,
        tag: *mut Text,
        app_tag: *mut Text,
        path: *mut Text,
        message: *mut Text,
        info_names: *mut *mut Text,
        info_values: *mut *mut Text,
        info_count: *mut u32,
    ) -> c_int;

    pub fn sr_get_data(
        session: *mut Session,
        xpath: Text,
        max_depth: u32,
        timeout_ms: u32,
        options: u32,
        data: *mut *mut Data,
    ) -> c_int;
    pub fn sr_release_data(data: *mut Data);
    pub fn sr_edit_batch(session: *mut Session, edit: *const lyd_node, default_operation: Text) -> c_int;
    pub fn sr_delete_item(session: *mut Session, path: Text, options: u32) -> c_int;
    pub fn sr_validate(session: *mut Session, module: Text, timeout_ms: u32) -> c_int;
    pub fn sr_apply_changes(session: *mut Session, timeout_ms: u32) -> c_int;
    pub fn sr_discard_changes(session: *mut Session) -> c_int;
    pub fn sr_replace_config(session: *mut Session, module: Text, config: *mut lyd_node, timeout_ms: u32) -> c_int;
    pub fn sr_copy_config(session: *mut Session, module: Text, source: c_int, timeout_ms: u32) -> c_int;
    pub fn sr_lock(session: *mut Session, module: Text, timeout_ms: u32) -> c_int;
    pub fn sr_unlock(session: *mut Session, module: Text) -> c_int;
    pub fn sr_rpc_send_tree(session: *mut Session, input: *mut lyd_node, timeout_ms: u32, out: *mut *mut Data)
    -> c_int;
    pub fn sr_notif_send_tree(session: *mut Session, event: *mut lyd_node, timeout_ms: u32, wait: c_int) -> c_int;

    pub fn sr_get_event_pipe(subscription: *mut Subscription, pipe: *mut c_int) -> c_int;
    pub fn sr_subscription_process_events(
        subscription: *mut Subscription,
        session: *mut Session,
        wake_up_in: *mut libc::timespec,
    ) -> c_int;
    pub fn sr_unsubscribe(subscription: *mut Subscription) -> c_int;
    pub fn sr_module_change_subscribe(
        session: *mut Session,
        module: Text,
        xpath: Text,
        callback: ChangeCallback,
        state: *mut c_void,
        priority: u32,
        options: u32,
        subscription: *mut *mut Subscription,
    ) -> c_int;
    pub fn sr_get_change_diff(session: *mut Session) -> *const lyd_node;
    pub fn sr_rpc_subscribe_tree(
        session: *mut Session,
        xpath: Text,
        callback: RpcCallback,
        state: *mut c_void,
        priority: u32,
        options: u32,
        subscription: *mut *mut Subscription,
    ) -> c_int;
    pub fn sr_notif_subscribe_tree(
        session: *mut Session,
        module: Text,
        xpath: Text,
        start: *const libc::timespec,
        stop: *const libc::timespec,
        callback: NotificationCallback,
        state: *mut c_void,
        options: u32,
        subscription: *mut *mut Subscription,
    ) -> c_int;
    pub fn sr_oper_get_subscribe(
        session: *mut Session,
        module: Text,
        path: Text,
        callback: StateCallback,
        state: *mut c_void,
        options: u32,
        subscription: *mut *mut Subscription,
    ) -> c_int;

    pub fn sr_nacm_init(session: *mut Session, options: u32, subscription: *mut *mut Subscription) -> c_int;
    pub fn sr_nacm_destroy();
    pub fn sr_nacm_set_user(session: *mut Session, user: Text) -> c_int;
}
