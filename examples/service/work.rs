//! The heavy work: gzip of a fixed text.

use std::hint::black_box;
use std::io::{self, Write};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use flate2::write::GzEncoder;
use flate2::{Compression, CrcWriter};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

pub const KIB: usize = 1 << 10;
pub const MOST_KIB: usize = 8 << 10;

static CORPUS: LazyLock<Vec<u8>> = LazyLock::new(|| {
    // Far longer than gzip's window, so repeating it makes the work no easier.
    const UNIQUE_KIB: usize = 256;
    let mut random = Pcg64Mcg::seed_from_u64(1);
    let words = [(); 4_096].map(|()| {
        let letters = random.random_range(2..10);
        Vec::from_iter((0..letters).map(|_| random.random_range(b'a'..=b'z')))
    });
    let mut text = Vec::new();
    while text.len() < UNIQUE_KIB * KIB {
        // Zipf's law: a word's frequency falls as one over its rank.
        let rank = (words.len() as f64).powf(random.random()) as usize;
        text.extend(&words[rank - 1]);
        text.push(b' ');
    }
    text[..UNIQUE_KIB * KIB].repeat(MOST_KIB / UNIQUE_KIB)
});

/// Makes the text now, so that no request pays for it.
pub fn prepare() {
    LazyLock::force(&CORPUS);
}

/// The first `kib` KiB of the text, if it is that long.
pub fn text(kib: usize) -> Option<&'static [u8]> {
    CORPUS.get(..kib.checked_mul(KIB)?)
}

/// An encoder that keeps only the length and checksum of its output.
pub type Encoder = GzEncoder<CrcWriter<io::Sink>>;

pub fn encoder() -> Encoder {
    GzEncoder::new(CrcWriter::new(io::sink()), Compression::default())
}

/// The answer to a request.
pub fn finish(encoder: Encoder) -> io::Result<String> {
    let output = encoder.finish()?;
    Ok(format!("{} bytes, crc32 {:08x}\n", output.crc().amount(), output.crc().sum()))
}

/// All of the work, without a pause.
pub fn compress(text: &[u8]) -> io::Result<String> {
    let mut encoder = encoder();
    encoder.write_all(text)?;
    finish(encoder)
}

/// The best of a few tries, since noise only adds.
pub fn cost_per_kib() -> Duration {
    const SAMPLE_KIB: usize = 128;
    let sample = &CORPUS[..SAMPLE_KIB * KIB];
    let time = |_| {
        let start = Instant::now();
        drop(black_box(compress(sample)));
        start.elapsed() / SAMPLE_KIB as u32
    };
    (0..3).map(time).fold(Duration::MAX, Duration::min)
}
