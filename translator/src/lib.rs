//! YANG trees to and from Kea JSON.
