//! A safe binding to the sysrepo datastore.
