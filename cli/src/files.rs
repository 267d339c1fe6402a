//! Saving a file whole or not at all, and never over one that the command uses.

use std::fs::{File, Metadata, Permissions};
use std::io::{self, Write};
use std::path::Path;

use same_file::Handle;
use tempfile::NamedTempFile;

use crate::error::Error;

fn draft(path: &Path) -> io::Result<NamedTempFile> {
    if path.is_dir() {
        return Err(io::ErrorKind::IsADirectory.into());
    }
    let folder =
        path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    match path.metadata() {
        // It is private to its owner until it has the permissions of the file that it replaces.
        Ok(old) => {
            let file = NamedTempFile::new_in(folder)?;
            file.as_file().set_permissions(permissions_of(&old, file.as_file()))?;
            Ok(file)
        }
        Err(_) => tempfile::Builder::new().make_in(folder, |path| File::create_new(path)),
    }
}

/// Gives `new` the owner and group of `old` where that is allowed. Another group gets no rights.
#[cfg(unix)]
fn permissions_of(old: &Metadata, new: &File) -> Permissions {
    use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};

    let has_group = fchown(new, None, Some(old.gid())).is_ok();
    // Only a privileged user can give a file away.
    let _ = fchown(new, Some(old.uid()), None);
    Permissions::from_mode(old.mode() & if has_group { 0o777 } else { 0o707 })
}

#[cfg(not(unix))]
fn permissions_of(old: &Metadata, _: &File) -> Permissions {
    old.permissions()
}

/// A pipe or a device, such as standard output, which must be written to and never replaced.
fn is_special(path: &Path) -> bool {
    path.metadata().is_ok_and(|found| !found.is_file() && !found.is_dir())
}

/// Something that a command reads.
pub enum Input<'a> {
    /// A flag, and the path that it gives.
    File(&'static str, &'a Path),
    Stdin,
}

/// `None` for anything but a regular file, since to open a pipe may block or use it up.
fn identify(path: &Path) -> Option<Handle> {
    path.is_file().then(|| Handle::from_path(path).ok())?
}

/// Names the input or standard stream that is the same file as `path`, by whatever link or spelling.
fn other_use<'a>(path: &Path, inputs: impl IntoIterator<Item = Input<'a>>) -> Option<String> {
    let output = identify(path)?;
    let inputs = inputs.into_iter().map(|input| match input {
        Input::File(flag, path) => (format!("{flag} {path:?}"), identify(path)),
        Input::Stdin => ("standard input".to_owned(), Handle::stdin().ok()),
    });
    let streams = [
        ("standard output".to_owned(), Handle::stdout().ok()),
        ("standard error".to_owned(), Handle::stderr().ok()),
    ];
    inputs.chain(streams).find(|(_, file)| file.as_ref() == Some(&output)).map(|(name, _)| name)
}

/// Fails now, so that a long run is not wasted.
pub fn check_writable(path: &Path) -> Result<(), Error> {
    if is_special(path) {
        Ok(())
    } else {
        draft(path).map(drop).map_err(|source| Error::Save { path: path.to_owned(), source })
    }
}

/// Refuses an output that cannot be written, or that the command also reads or prints to.
pub fn check_output<'a>(
    flag: &'static str,
    path: Option<&Path>,
    inputs: impl IntoIterator<Item = Input<'a>>,
) -> Result<(), Error> {
    let Some(path) = path else { return Ok(()) };
    match other_use(path, inputs) {
        Some(other) => Err(Error::SameFile { flag, path: path.to_owned(), other }),
        None => check_writable(path),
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
