//! A user's `secret`, in XR's one-way forms. A password in the clear is hashed as it is read.

use std::fmt;

use base64ct::{Base64Unpadded, Encoding};
use sha_crypt::{PasswordHasher, PasswordVerifier, ShaCrypt};
use subtle::ConstantTimeEq;

use super::Words;

/// XR's limit. It also bounds the work of SHA-crypt, which grows with the square of the length.
pub(super) const MAX_PASSWORD_LEN: usize = 253;
const MAX_SALT_LEN: usize = 16;
const PBKDF2_ROUNDS: u32 = 20_000;
const SCRYPT_LOG_N: u8 = 14;
const BASE64: &[u8; 64] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
const CRYPT64: &[u8; 64] = b"./0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Scheme {
    Pbkdf2,
    Scrypt,
    Sha512Crypt,
}

impl Scheme {
    const ALL: [Self; 3] = [Self::Pbkdf2, Self::Scrypt, Self::Sha512Crypt];

    /// XR's type number, the hash's own prefix, and the length of its digest as text.
    fn form(self) -> (&'static str, &'static str, usize) {
        match self {
            Self::Pbkdf2 => ("8", "$8$", 43),
            Self::Scrypt => ("9", "$9$", 43),
            Self::Sha512Crypt => ("10", "$6$", 86),
        }
    }
}

/// It prints as XR shows it, such as `10 $6$SALT$DIGEST`.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct PasswordHash {
    scheme: Scheme,
    salt: String,
    digest: String,
}

impl PasswordHash {
    /// `[0] PASSWORD` or `TYPE HASH`. A type that we lack is never taken for part of a password.
    pub(super) fn read(words: &mut Words<'_>) -> Option<Self> {
        let first = words.peek()?;
        if first.len() > 2 || first.parse::<u8>().is_err() || words.take_keyword("0") {
            return Self::from_clear(words.take_rest());
        }
        let scheme = Scheme::ALL.into_iter().find(|it| words.take_keyword(it.form().0))?;
        Self::from_hash(scheme, words.next()?)
    }

    /// Type 10, XR's default, with a new salt each time.
    pub fn from_clear(password: &str) -> Option<Self> {
        if !(1..=MAX_PASSWORD_LEN).contains(&password.len()) {
            return None;
        }
        let mut salt = [0; MAX_SALT_LEN / 4 * 3];
        getrandom::fill(&mut salt).ok()?;
        let hash = ShaCrypt::SHA512.hash_password_with_salt(password.as_bytes(), &salt).ok()?;
        // XR leaves out the number of rounds, which is the default.
        let mut fields = hash.as_str().rsplit('$').map(str::to_owned);
        Some(Self { scheme: Scheme::Sha512Crypt, digest: fields.next()?, salt: fields.next()? })
    }

    fn from_hash(scheme: Scheme, text: &str) -> Option<Self> {
        let (_, prefix, digest_len) = scheme.form();
        let (salt, digest) = text.strip_prefix(prefix)?.split_once('$')?;
        let valid = (1..=MAX_SALT_LEN).contains(&salt.len())
            && digest.len() == digest_len
            && salt.bytes().chain(digest.bytes()).all(|it| CRYPT64.contains(&it));
        valid.then(|| Self { scheme, salt: salt.to_owned(), digest: digest.to_owned() })
    }

    /// Takes some milliseconds, by design.
    pub fn matches(&self, password: &str) -> bool {
        let (password, salt, mut key) = (password.as_bytes(), self.salt.as_bytes(), [0; 32]);
        match self.scheme {
            _ if password.len() > MAX_PASSWORD_LEN => false,
            Scheme::Sha512Crypt => {
                ShaCrypt::SHA512.verify_password(password, self.hash().as_str()).is_ok()
            }
            Scheme::Pbkdf2 => {
                pbkdf2::pbkdf2_hmac::<sha2::Sha256>(password, salt, PBKDF2_ROUNDS, &mut key);
                self.has_digest(&key)
            }
            Scheme::Scrypt => scrypt::Params::new(SCRYPT_LOG_N, 1, 1).is_ok_and(|params| {
                scrypt::scrypt(password, salt, &params, &mut key).is_ok() && self.has_digest(&key)
            }),
        }
    }

    /// Types 8 and 9 are Base64 in the alphabet of crypt(3).
    fn has_digest(&self, key: &[u8]) -> bool {
        let respelled = |digit| Some(CRYPT64[BASE64.iter().position(|&it| it == digit)?]);
        let digest: Vec<_> =
            Base64Unpadded::encode_string(key).bytes().filter_map(respelled).collect();
        digest.ct_eq(self.digest.as_bytes()).into()
    }

    fn hash(&self) -> String {
        format!("{}{}${}", self.scheme.form().1, self.salt, self.digest)
    }
}

impl fmt::Display for PasswordHash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.scheme.form().0, self.hash())
    }
}

impl fmt::Debug for PasswordHash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("<secret>")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Option<PasswordHash> {
        PasswordHash::read(&mut Words::new(text))
    }

    /// Types 8 and 9 are hashcat's published examples; type 10 is from `openssl passwd -6`.
    #[test]
    fn hashes_from_elsewhere_match_their_password_only() {
        for text in [
            "8 $8$TnGX/fE4KGHOVU$pEhnEvxrvaynpi8j4f.EMHr6M.FzU8xnZnBr/tJdFWk",
            "9 $9$2MJBozw/9R3UsU$2lFhcKvpghcyw8deP25GOfyZaagyUOGBymkryvOdfo6",
            "10 $6$Zs1pB/.x$E78Qc9e/PrCHurC/PP/ahZHuU2JYDEGw0xUMs9\
             YhBTaY8zRq2.sPGmlRTww.dMuDLJU9vSoK.3X7aIlkyW.sZ0",
        ] {
            let hash = read(text).unwrap();
            assert_eq!(hash.to_string(), text);
            assert!(hash.matches("hashcat") && !hash.matches("hashcat "), "{text}");
        }
    }

    #[test]
    fn a_clear_password_is_salted_and_hashed() {
        let [first, second] = ["two words", "0 two words"].map(|text| read(text).unwrap());
        assert_ne!(first, second);
        assert!(first.matches("two words") && second.matches("two words") && !first.matches(""));
        assert_eq!(read(&first.to_string()), Some(first));
    }

    #[test]
    fn other_types_and_damaged_hashes_are_no_passwords() {
        for text in ["5 $1$salt$digest", "7 0205", "10 $6$a$short", "9", "0", &"x".repeat(254)] {
            assert_eq!(read(text), None, "{text}");
        }
    }
}
