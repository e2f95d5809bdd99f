//! Lets a command that reads the configuration and writes it back find out that another commit came in between.

use parking_lot::Mutex;

#[derive(Default)]
pub struct Commits(Mutex<Option<bool>>);

/// From just before the reading until after the writing. There is one at a time.
pub struct Basis<'a>(&'a Commits);

impl Commits {
    pub fn base_next(&self) -> Basis<'_> {
        *self.0.lock() = Some(false);
        Basis(self)
    }

    pub fn note_commit(&self) {
        self.0.lock().iter_mut().for_each(|is_overtaken| *is_overtaken = true);
    }

    /// Whether there is a basis, and a commit has been made since it was taken.
    pub fn is_overtaken(&self) -> bool {
        *self.0.lock() == Some(true)
    }
}

impl Basis<'_> {
    pub fn is_overtaken(&self) -> bool {
        self.0.is_overtaken()
    }
}

impl Drop for Basis<'_> {
    fn drop(&mut self) {
        *self.0.0.lock() = None;
    }
}
