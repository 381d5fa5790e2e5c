//! From the bytes of a file to text with `\n` line ends.

const UTF8_MARK: &[u8] = b"\xEF\xBB\xBF";

/// Reads UTF-16 with or without a byte-order mark, and otherwise UTF-8. A line that is not valid
/// UTF-8 is Latin-1.
pub(super) fn decode(bytes: &[u8]) -> String {
    let text: String = match bytes {
        [0xFF, 0xFE, ..] | [1..=0x7F, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, 1..=0x7F, ..] => utf16(bytes, u16::from_be_bytes),
        _ => {
            let bytes = bytes.strip_prefix(UTF8_MARK).unwrap_or(bytes);
            bytes.split_inclusive(|&byte| byte == b'\n').map(decode_line).collect()
        }
    };
    // Files that were joined carry a mark in the middle, and DOS ends a file with Ctrl-Z.
    let text = text.trim_end_matches('\x1A').replace('\u{FEFF}', "");
    // Terminal logs double the CR.
    text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n")
}

/// UTF-8 or, failing that, Latin-1.
pub fn decode_line(line: &[u8]) -> String {
    let latin1 = |_| line.iter().copied().map(char::from).collect();
    str::from_utf8(line).map_or_else(latin1, str::to_owned)
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> String {
    let (pairs, odd) = bytes.as_chunks();
    let text = char::decode_utf16(pairs.iter().copied().map(unit));
    let text = text.map(|it| it.unwrap_or(char::REPLACEMENT_CHARACTER));
    text.chain(odd.iter().map(|_| char::REPLACEMENT_CHARACTER)).collect()
}
