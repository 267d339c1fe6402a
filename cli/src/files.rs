//! Saving a file whole or not at all.

use std::io::{self, Write};
use std::path::Path;

use tempfile::NamedTempFile;

use crate::error::Error;

fn draft(path: &Path) -> io::Result<NamedTempFile> {
    if path.is_dir() {
        return Err(io::ErrorKind::IsADirectory.into());
    }
    let folder =
        path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    // Made as any other file is, since a temporary one would be private to its owner.
    tempfile::Builder::new().make_in(folder, |path| std::fs::File::create_new(path))
}

/// A pipe or a device, such as standard output, which must be written to and never replaced.
fn is_special(path: &Path) -> bool {
    path.metadata().is_ok_and(|found| !found.is_file() && !found.is_dir())
}

/// Fails now, so that a long run is not wasted.
pub fn check_writable(path: &Path) -> Result<(), Error> {
    if is_special(path) {
        Ok(())
    } else {
        draft(path).map(drop).map_err(|source| Error::Save { path: path.to_owned(), source })
    }
}

pub fn save(path: &Path, text: &str) -> Result<(), Error> {
    let write = || {
        if is_special(path) {
            return std::fs::write(path, text);
        }
        // A link keeps pointing where it did.
        let path = path.canonicalize().unwrap_or_else(|_| path.to_owned());
        let mut file = draft(&path)?;
        file.write_all(text.as_bytes())?;
        file.as_file().sync_all()?;
        file.persist(path).map(drop).map_err(io::Error::from)
    };
    write().map_err(|source| Error::Save { path: path.to_owned(), source })
}
