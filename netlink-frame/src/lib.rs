//! The framing of netlink(7): a header, a structure fixed by the message's kind, and attributes.

pub const HEADER_SIZE: usize = 16;
const ATTRIBUTE_HEADER_SIZE: usize = 4;
const ALIGNMENT: usize = 4;

/// Requests for one write, numbered from 0.
#[derive(Default)]
pub struct Frames {
    bytes: Vec<u8>,
    count: u32,
    last_start: usize,
}

/// An attribute that is still being filled.
#[must_use]
pub struct Nest {
    start: usize,
}

impl Frames {
    pub fn start(&mut self, kind: u16, flags: i32, structure: &[u8]) {
        self.last_start = self.bytes.len();
        self.bytes.extend([0; 4]);
        self.bytes.extend(kind.to_ne_bytes());
        self.bytes.extend(((flags | libc::NLM_F_REQUEST) as u16).to_ne_bytes());
        self.bytes.extend(self.count.to_ne_bytes());
        self.bytes.extend([0; 4]);
        self.count += 1;
        self.finish_with(structure);
    }

    pub fn attribute(&mut self, kind: u16, value: &[u8]) {
        self.bytes.extend(((ATTRIBUTE_HEADER_SIZE + value.len()) as u16).to_ne_bytes());
        self.bytes.extend(kind.to_ne_bytes());
        self.finish_with(value);
    }

    /// Starts an attribute that holds `head`, and then all that is added until it is closed.
    pub fn open(&mut self, kind: u16, head: &[u8]) -> Nest {
        let start = self.bytes.len();
        self.attribute(kind, head);
        Nest { start }
    }

    pub fn close(&mut self, Nest { start }: Nest) {
        let length = (self.bytes.len() - start) as u16;
        self.bytes[start..][..2].copy_from_slice(&length.to_ne_bytes());
    }

    fn finish_with(&mut self, bytes: &[u8]) {
        self.bytes.extend_from_slice(bytes);
        self.bytes.resize(self.bytes.len().next_multiple_of(ALIGNMENT), 0);
        let length = (self.bytes.len() - self.last_start) as u32;
        self.bytes[self.last_start..][..4].copy_from_slice(&length.to_ne_bytes());
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }
}

#[derive(Clone, Copy)]
pub struct Message<'a> {
    pub kind: u16,
    pub flags: u16,
    pub sequence: u32,
    /// The port of the socket whose request has caused it.
    pub sender: u32,
    pub payload: &'a [u8],
}

pub fn messages(mut bytes: &[u8]) -> impl Iterator<Item = Message<'_>> {
    std::iter::from_fn(move || {
        let length = u32_at(bytes, 0)? as usize;
        let message = take(&mut bytes, length)?;
        Some(Message {
            kind: u16_at(message, 4)?,
            flags: u16_at(message, 6)?,
            sequence: u32_at(message, 8)?,
            sender: u32_at(message, 12)?,
            payload: message.get(HEADER_SIZE..)?,
        })
    })
}

/// The kind and value of each attribute that follows a structure of `skip` bytes.
pub fn attributes(payload: &[u8], skip: usize) -> impl Iterator<Item = (u16, &[u8])> {
    let mut bytes = payload.get(skip..).unwrap_or_default();
    std::iter::from_fn(move || {
        let length = u16_at(bytes, 0)?.into();
        let attribute = take(&mut bytes, length)?;
        let kind = u16_at(attribute, 2)? & libc::NLA_TYPE_MASK as u16;
        Some((kind, attribute.get(ATTRIBUTE_HEADER_SIZE..)?))
    })
}

/// The value of one of the [`attributes`].
pub fn find(payload: &[u8], skip: usize, kind: u16) -> Option<&[u8]> {
    attributes(payload, skip).find(|it| it.0 == kind).map(|it| it.1)
}

/// Takes `length` bytes and their padding off the front.
fn take<'a>(bytes: &mut &'a [u8], length: usize) -> Option<&'a [u8]> {
    let taken = bytes.get(..length)?;
    *bytes = bytes.get(length.next_multiple_of(ALIGNMENT)..).unwrap_or_default();
    Some(taken)
}

pub fn u16_at(bytes: &[u8], at: usize) -> Option<u16> {
    Some(u16::from_ne_bytes(*bytes.get(at..)?.first_chunk()?))
}

pub fn u32_at(bytes: &[u8], at: usize) -> Option<u32> {
    Some(u32::from_ne_bytes(*bytes.get(at..)?.first_chunk()?))
}
