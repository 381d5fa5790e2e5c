//! The name of a VRF.

use std::fmt;
use std::str::FromStr;

use crate::InvalidText;
use crate::text::serde_as_text;

/// Short enough to be copied. The default VRF sorts before all others.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct VrfName([u8; Self::MAX_LEN]);

impl VrfName {
    pub const MAX_LEN: usize = 32;
    pub const DEFAULT: Self = Self([0; Self::MAX_LEN]);

    pub fn is_default(&self) -> bool {
        *self == Self::DEFAULT
    }

    pub fn as_str(&self) -> &str {
        match str::from_utf8(&self.0).unwrap_or_default().trim_end_matches('\0') {
            "" => "default",
            name => name,
        }
    }
}

impl FromStr for VrfName {
    type Err = InvalidText;

    fn from_str(text: &str) -> Result<Self, InvalidText> {
        let is_word = !text.is_empty() && text.bytes().all(|it| it.is_ascii_graphic());
        if !is_word || text.len() > Self::MAX_LEN {
            return Err(InvalidText::new(text, "VRF name of up to 32 ASCII characters"));
        }
        let mut name = Self::DEFAULT;
        if text != name.as_str() {
            name.0[..text.len()].copy_from_slice(text.as_bytes());
        }
        Ok(name)
    }
}

impl fmt::Display for VrfName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl fmt::Debug for VrfName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}", self.as_str())
    }
}

serde_as_text!(VrfName, String, |name| name.as_str().to_owned(), |text| text.parse());
