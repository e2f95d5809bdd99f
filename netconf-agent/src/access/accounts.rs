//! Users and their credentials.

use nestor_datastore::Refusal;
use nestor_yang::node_path;
use russh::keys::ssh_key::certificate::CertType;
use russh::keys::ssh_key::{Certificate, Fingerprint};
use russh::keys::{HashAlg, PublicKey};
use sha_crypt::{PasswordVerifier, ShaCrypt};
use yang5::data::{DataNodeRef, DataTree};

use super::{entries, text};

/// SHA-crypt takes time in the square of a password's length, and in proportion to the rounds.
const LONGEST_PASSWORD: usize = 256;
const MOST_ROUNDS: u64 = 1_000_000;

/// The credentials of ietf-system and nestor-netconf, with those of the command line.
#[derive(Default)]
pub struct Accounts {
    keys: Vec<(String, PublicKey)>,
    passwords: Vec<(String, String)>,
    authorities: Vec<Fingerprint>,
}

impl Accounts {
    /// Leaves out each credential that cannot be used, and adds it to `faults`.
    pub fn read(config: &DataTree<'_>, fixed: &[(String, PublicKey)], faults: &mut Vec<Refusal>) -> Self {
        let mut accounts = Self { keys: fixed.to_vec(), ..Self::default() };
        let mut fault = |node: &DataNodeRef<'_>, message: String| {
            faults.push(Refusal::new(message).tagged("invalid-value").at(node_path(node)));
        };
        for user in entries(config, "user") {
            let name = text(&user, "name");
            for key in user.children().filter(|child| child.schema().name() == "authorized-key") {
                match PublicKey::from_openssh(&format!("{} {}", text(&key, "algorithm"), text(&key, "key-data"))) {
                    Ok(parsed) => accounts.keys.push((name.clone(), parsed)),
                    Err(error) => fault(&key, format!("key-data is not a public key of this algorithm: {error}")),
                }
            }
            match text(&user, "password") {
                hash if hash.is_empty() => {}
                hash if is_usable(&hash) => accounts.passwords.push((name, hash)),
                _ => fault(
                    &user,
                    format!(
                        "password must be a $5$ or $6$ hash of at most {MOST_ROUNDS} rounds, as `openssl passwd -6` makes"
                    ),
                ),
            }
        }
        for authority in entries(config, "certificate-authority") {
            match PublicKey::from_openssh(text(&authority, "public-key").trim()) {
                Ok(key) => accounts.authorities.push(key.fingerprint(HashAlg::Sha256)),
                Err(error) => fault(&authority, format!("public-key is not an OpenSSH public key: {error}")),
            }
        }
        accounts
    }

    pub fn admits_nobody(&self) -> bool {
        self.keys.is_empty() && self.passwords.is_empty() && self.authorities.is_empty()
    }

    /// A key's comment plays no part.
    pub fn admits_key(&self, user: &str, key: &PublicKey) -> bool {
        self.keys.iter().any(|(name, known)| name == user && known.key_data() == key.key_data())
    }

    /// Whether an offered key is worth a signature. That of a certificate is offered without the certificate.
    pub fn may_admit_key(&self, user: &str, key: &PublicKey) -> bool {
        !self.authorities.is_empty() || self.admits_key(user, key)
    }

    /// A critical option is a restriction, and none is enforced here, so a certificate with one is refused.
    pub fn admits_certificate(&self, user: &str, certificate: &Certificate) -> bool {
        certificate.cert_type() == CertType::User
            && certificate.valid_principals().iter().any(|principal| principal == user)
            && certificate.critical_options().is_empty()
            && certificate.validate(&self.authorities).is_ok()
    }

    /// Slow on purpose. A user with no password is checked against another's hash, so that time does not tell.
    pub fn admits_password(&self, user: &str, password: &str) -> bool {
        let own = self.passwords.iter().find(|(name, _)| name == user);
        let Some((_, hash)) = own.or(self.passwords.first()).filter(|_| password.len() <= LONGEST_PASSWORD) else {
            return false;
        };
        ShaCrypt::default().verify_password(password.as_bytes(), hash.as_str()).is_ok() && own.is_some()
    }
}

/// The type has checked the rest of its form. `$0$` would be stored as clear text, and `$1$` is MD5.
fn is_usable(hash: &str) -> bool {
    let Some(rest) = hash.strip_prefix("$5$").or(hash.strip_prefix("$6$")) else { return false };
    let rounds = rest.strip_prefix("rounds=").and_then(|rest| rest.split('$').next());
    rounds.is_none_or(|rounds| rounds.parse().is_ok_and(|rounds: u64| (1000..=MOST_ROUNDS).contains(&rounds)))
}
