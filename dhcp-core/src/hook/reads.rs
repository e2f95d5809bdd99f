//! What a library reads of a configuration, which decides the changes that concern it.

/// What a library reads besides the global settings. It is given to [`Setup::reads_only`](super::Setup::reads_only).
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Reads {
    /// JSON pointers to what it reads in each subnet and shared network, such as `/user-context/limits`.
    pub of_subnets: &'static [&'static str],
    /// JSON pointers into a class. It may read the whole of each class that has a value at one of them.
    pub of_classes: &'static [&'static str],
    /// It reads the subnets and networks of [`Setup::config`](super::Setup::config), but not their reservations.
    pub checked_subnets: bool,
}

impl Reads {
    /// Nothing but the global settings.
    pub const SETTINGS: Self = Self { of_subnets: &[], of_classes: &[], checked_subnets: false };

    /// The same, with [`Self::of_subnets`].
    #[must_use]
    pub const fn and_subnets(self, pointers: &'static [&'static str]) -> Self {
        Self { of_subnets: pointers, ..self }
    }

    /// The same, with [`Self::of_classes`].
    #[must_use]
    pub const fn and_classes(self, pointers: &'static [&'static str]) -> Self {
        Self { of_classes: pointers, ..self }
    }

    /// The same, with [`Self::checked_subnets`].
    #[must_use]
    pub const fn and_checked_subnets(self) -> Self {
        Self { checked_subnets: true, ..self }
    }
}

/// What came of reading one library.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Reading {
    /// `None` if it may have read anything.
    pub reads: Option<Reads>,
    pub has_hook: bool,
}
