//! Turns bytes into text.

use std::io::{self, BufReader, Cursor, Read};

use encoding_rs::UTF_8;
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::read::MultiGzDecoder;

const PEEK_BYTES: u64 = 1 << 10;
const GZIP_START: &[u8] = b"\x1f\x8b";

/// The text of `input` in UTF-8. A byte-order mark may name UTF-16, and a stray byte becomes `�`.
pub fn decode<'a>(input: impl Read + 'a, most: u64) -> io::Result<impl Read + 'a> {
    let (start, input) = peek(Capped { input, read: 0, most })?;
    let input: Box<dyn Read> = if start.starts_with(GZIP_START) {
        Box::new(Capped { input: Gzip(MultiGzDecoder::new(input)), read: 0, most })
    } else {
        Box::new(input)
    };
    let text =
        DecodeReaderBytesBuilder::new().encoding(Some(UTF_8)).bom_override(true).build(input);
    // A read of under four bytes would get only a part of the last character.
    Ok(BufReader::new(text))
}

/// The first bytes, and all of the input again. A pipe cannot be rewound.
pub fn peek<R: Read>(mut input: R) -> io::Result<(Vec<u8>, impl Read + use<R>)> {
    let mut start = Vec::new();
    input.by_ref().take(PEEK_BYTES).read_to_end(&mut start)?;
    Ok((start.clone(), Cursor::new(start).chain(input)))
}

/// Its errors say that they are about gzip.
struct Gzip<R>(MultiGzDecoder<R>);

impl<R: Read> Read for Gzip<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let explain = |error: io::Error| {
            io::Error::new(error.kind(), format!("cannot unpack the gzip data: {error}"))
        };
        self.0.read(buffer).map_err(explain)
    }
}

/// Fails past `most` bytes, where `Read::take` would silently stop.
struct Capped<R> {
    input: R,
    read: u64,
    most: u64,
}

impl<R: Read> Read for Capped<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.input.read(buffer)?;
        self.read += count as u64;
        if self.read > self.most {
            let message = format!("too large: expected at most {} bytes unpacked", self.most);
            return Err(io::Error::new(io::ErrorKind::FileTooLarge, message));
        }
        Ok(count)
    }
}
