//! Values that people read as text, and processes as bytes.

/// Gives a type the serde form of its `Display` and `FromStr` in JSON, and elsewhere that of a
/// plain value which it is quick to turn into.
macro_rules! serde_as_text {
    ($type:ty, $plain:ty, $to_plain:expr, $from_plain:expr) => {
        impl serde::Serialize for $type {
            fn serialize<S: serde::Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
                let to_plain: fn(&Self) -> $plain = $to_plain;
                match out.is_human_readable() {
                    true => out.collect_str(self),
                    false => to_plain(self).serialize(out),
                }
            }
        }

        impl<'de> serde::Deserialize<'de> for $type {
            fn deserialize<D: serde::Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
                let from_plain: fn($plain) -> Result<Self, crate::InvalidText> = $from_plain;
                let value = match input.is_human_readable() {
                    true => String::deserialize(input)?.parse(),
                    false => from_plain(<$plain>::deserialize(input)?),
                };
                value.map_err(serde::de::Error::custom)
            }
        }
    };
}

pub(crate) use serde_as_text;
