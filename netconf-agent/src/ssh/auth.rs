//! Decides who may log in.

use russh::MethodKind;
use russh::keys::PublicKey;

pub struct Authenticator {
    keys: Vec<(String, PublicKey)>,
}

impl Authenticator {
    pub const METHODS: &[MethodKind] = &[MethodKind::PublicKey];

    pub fn new(keys: Vec<(String, PublicKey)>) -> Self {
        Self { keys }
    }

    /// Whether the holder of `key` may log in as `user`. A key's comment plays no part.
    pub fn admits_key(&self, user: &str, key: &PublicKey) -> bool {
        self.keys.iter().any(|(name, known)| name == user && known.key_data() == key.key_data())
    }
}
