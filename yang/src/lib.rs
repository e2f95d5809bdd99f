//! Nestor's YANG modules, and a schema context that needs no datastore.
