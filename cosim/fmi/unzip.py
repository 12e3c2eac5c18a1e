"""Unpacks an FMU's zip archive, within limits."""

import shutil
import stat
import zipfile
import zlib
from pathlib import Path, PurePosixPath, PureWindowsPath

from cosim.errors import InputError

MAX_FILES = 20_000
MAX_BYTES = 2_000_000_000
MAX_DESCRIPTION_BYTES = 50_000_000
DESCRIPTION = "modelDescription.xml"


def leaves_folder(name: str) -> bool:
    path = PureWindowsPath(name)  # knows both separators, and drives
    return bool(path.anchor) or ".." in path.parts or not path.parts


def extract(source: Path, folder: Path) -> None:
    if not source.is_file():
        raise InputError(f"there is no file {source}")
    try:
        with zipfile.ZipFile(source) as archive:
            entries = [entry for entry in archive.infolist() if entry.filename != "./"]
            _check(source, entries)
            for entry in entries:
                name = entry.filename.replace("\\", "/")
                target = folder / PurePosixPath(name)
                if name.endswith("/"):
                    target.mkdir(parents=True, exist_ok=True)
                    continue
                target.parent.mkdir(parents=True, exist_ok=True)
                # zipfile reads no more than the stated size, so `_check` binds.
                with archive.open(entry) as packed, target.open("wb") as unpacked:
                    shutil.copyfileobj(packed, unpacked)
                if entry.external_attr >> 16 & stat.S_IXUSR:
                    target.chmod(0o700)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError) as error:
        raise InputError(
            f"cannot read {source} as an FMU, which is a zip archive: {error}; export it again"
        ) from None
    except OSError as error:
        raise InputError(f"cannot unpack {source}: {error}") from None


def _check(source: Path, entries: list[zipfile.ZipInfo]) -> None:
    if len(entries) > MAX_FILES:
        raise InputError(f"{source} holds {len(entries)} files; the limit is {MAX_FILES}")
    if (size := sum(entry.file_size for entry in entries)) > MAX_BYTES:
        raise InputError(
            f"{source} unpacks to {size / 1e6:.0f} MB; the limit is {MAX_BYTES / 1e6:.0f} MB"
        )
    described = False
    for entry in entries:
        if leaves_folder(entry.filename):
            raise InputError(f"{source}: {entry.filename!r:.80} lies outside the FMU's folder")
        if stat.S_ISLNK(entry.external_attr >> 16):
            raise InputError(f"{source}: {entry.filename!r:.80} is a link; pack the file itself")
        if PureWindowsPath(entry.filename) == PureWindowsPath(DESCRIPTION):
            described = True
            if entry.file_size > MAX_DESCRIPTION_BYTES:
                raise InputError(
                    f"{source}: {DESCRIPTION} is past the limit of "
                    f"{MAX_DESCRIPTION_BYTES / 1e6:.0f} MB; export fewer variables"
                )
    if not described:
        raise InputError(f"{source} has no {DESCRIPTION} at its top level, so it is no FMU")
