//! The lease journal, in Kea's CSV format.
