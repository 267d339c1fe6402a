//! Heavy work that is done inside other people's crates, where no checkpoint can go.

use std::io;
use std::sync::{Mutex, PoisonError};

use argon2::{Algorithm, Argon2, Params, Version};
use flate2::Crc;
use image::imageops::{self, FilterType};
use image::{ImageBuffer, Luma};

use crate::work::{self, KIB};

#[derive(Clone, Copy)]
pub enum Library {
    Flate2,
    Argon2,
    Image,
}

/// One call of a library, whose cost grows with the length of the text.
pub struct Call {
    pub library: Library,
    pub text: &'static [u8],
    /// Whether the first tenth of the work is done under a lock that all calls share.
    pub takes_lock: bool,
}

impl Call {
    pub fn run(self) -> io::Result<String> {
        static LOCK: Mutex<()> = Mutex::new(());
        if !self.takes_lock {
            return self.library.run(self.text);
        }
        let (tenth, rest) = self.text.split_at(self.text.len() / 10);
        let guard = LOCK.lock().unwrap_or_else(PoisonError::into_inner);
        let first = self.library.run(tenth)?;
        drop(guard);
        Ok(first + &self.library.run(rest)?)
    }
}

impl Library {
    fn run(self, text: &[u8]) -> io::Result<String> {
        match self {
            Self::Flate2 => work::compress(text),
            Self::Argon2 => {
                hash(text.len() / KIB).map_err(|error| io::Error::other(error.to_string()))
            }
            Self::Image => Ok(resize(text)),
        }
    }
}

/// Hashes a password in `kib` KiB of memory.
fn hash(kib: usize) -> argon2::Result<String> {
    const PASSES: u32 = 32;
    let params = Params::new(Params::MIN_M_COST.max(kib as u32), PASSES, 1, None)?;
    let mut key = [0; 32];
    let hasher = Argon2::new(Algorithm::Argon2id, Version::V0x13, params);
    hasher.hash_password_into(b"correct horse", b"battery staple", &mut key)?;
    Ok(checksum(&key))
}

/// Takes the text for a grey picture, 256 pixels wide, and shrinks it by a quarter.
fn resize(text: &[u8]) -> String {
    const WIDTH: u32 = 256;
    let height = text.len() as u32 / WIDTH;
    let picture =
        ImageBuffer::<Luma<u8>, _>::from_raw(WIDTH, height, text).expect("the rows fit the text");
    checksum(&imageops::resize(&picture, WIDTH * 3 / 4, height * 3 / 4, FilterType::Lanczos3))
}

fn checksum(bytes: &[u8]) -> String {
    let mut crc = Crc::new();
    crc.update(bytes);
    format!("{} bytes, crc32 {:08x}\n", bytes.len(), crc.sum())
}
