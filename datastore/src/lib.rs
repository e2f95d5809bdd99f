//! A safe binding to the sysrepo datastore.
//!
//! Choose a [`Repository`], open a [`Connection`] and install the modules. A [`Session`] reads and edits, and a
//! [`Subscription`] runs a handler for commits, RPCs or state. Data trees are yang5's, and borrow the [`Schema`].
//!
//! Every call may block, for as long as another process's handler runs.
#![allow(unsafe_code)]

mod abridging;
mod commit;
mod connection;
mod error;
mod feed;
mod ffi;
mod install;
mod log;
mod nacm;
mod narrowing;
mod originator;
mod oversight;
mod owner;
mod plugin;
mod replay;
mod repository;
mod rows;
mod runtime;
mod session;
mod subscription;
mod text;
mod time;
mod tree;
mod turns;
mod unlocked;
mod unsaved;
mod upgrade;

pub use connection::{Connection, Schema};
pub use error::{Error, ErrorKind, NetconfError, Result};
pub use feed::{Feed, FeedReader, Source};
pub use nacm::{Nacm, recovery_user};
pub use originator::Originator;
pub use owner::{Application, Committed, Draft, Owner, OwnerHandle};
pub use repository::Repository;
pub use rows::{Replacement, tree_of, tree_with_defaults};
pub use runtime::runtime;
pub use session::{Datastore, DefaultOperation, GetOptions, Session};
pub use subscription::{Change, ChangeKind, CommitHandler, Refusal, RpcCall, StateRequest, Subscription};
pub use tree::{canonical_value, is_opaque, merged, parse_partial, print, release_memory};
