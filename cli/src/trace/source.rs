//! Undoes gzip and UTF-16, which the first bytes give away whatever the file is called.

use std::io::{self, BufRead, BufReader, Chain, Cursor, Read};

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::read::MultiGzDecoder;

use super::TraceError;

const BUFFER_BYTES: usize = 1 << 16;
const PEEK_BYTES: u64 = 1 << 10;
const UNPACK: &str = "unpack it into --trace -";
const CONVERT: &str = "save it as CSV in UTF-8";
const OTHER_FORMATS: [(&[u8], &str, &str); 9] = [
    (b"PK\x03\x04", "a zip file or a workbook", CONVERT),
    (b"\xd0\xcf\x11\xe0", "a workbook", CONVERT),
    (b"PAR1\x15", "Parquet", CONVERT),
    (b"\xff\xfe\0\0", "UTF-32", CONVERT),
    (b"\0\0\xfe\xff", "UTF-32", CONVERT),
    (b"\x28\xb5\x2f\xfd", "zstd", UNPACK),
    (b"\xfd7zXZ", "xz", UNPACK),
    (b"BZh91AY", "bzip2", UNPACK),
    (b"\x1f\x8b", "gzip within gzip", UNPACK),
];

type Peeked<R> = Chain<Cursor<Vec<u8>>, R>;

/// The text of `input`, in UTF-8 or Windows-1252.
pub fn unpack<'a>(input: impl Read + 'a, most: u64) -> Result<Box<dyn BufRead + 'a>, TraceError> {
    let (start, input) = peek(Capped { input, read: 0, most })?;
    let input: Box<dyn Read> = if start.starts_with(b"\x1f\x8b") {
        Box::new(Capped { input: Gzip(MultiGzDecoder::new(input)), read: 0, most })
    } else {
        Box::new(input)
    };
    let (start, input) = peek(input)?;
    if let Some(&(_, format, remedy)) =
        OTHER_FORMATS.iter().find(|(magic, ..)| start.starts_with(magic))
    {
        return Err(TraceError::OtherFormat { format, remedy });
    }
    Ok(match utf16(&start) {
        None => Box::new(BufReader::with_capacity(BUFFER_BYTES, input)),
        encoding => {
            let decoded = DecodeReaderBytesBuilder::new().encoding(encoding).build(input);
            Box::new(BufReader::with_capacity(BUFFER_BYTES, decoded))
        }
    })
}

/// The first bytes, and all of the input again. A pipe cannot be rewound.
pub fn peek<R: Read>(mut input: R) -> io::Result<(Vec<u8>, Peeked<R>)> {
    let mut start = Vec::new();
    input.by_ref().take(PEEK_BYTES).read_to_end(&mut start)?;
    Ok((start.clone(), Cursor::new(start).chain(input)))
}

/// Without a byte-order mark, UTF-16 shows in the zero half of each ASCII character.
fn utf16(start: &[u8]) -> Option<&'static Encoding> {
    let start = &start[..start.len().min(64)];
    let is_mostly_zero = |half: usize| {
        4 * start.iter().skip(half).step_by(2).filter(|&&b| b == 0).count() > start.len()
    };
    match start {
        [0xff, 0xfe, ..] => Some(UTF_16LE),
        [0xfe, 0xff, ..] => Some(UTF_16BE),
        // A recording that a crash cut early may be mostly zeros.
        [b'{', b'"', ..] | [b'{', 0, 0, 0, 0, ..] => None,
        _ if is_mostly_zero(1) => Some(UTF_16LE),
        _ if is_mostly_zero(0) => Some(UTF_16BE),
        _ => None,
    }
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
