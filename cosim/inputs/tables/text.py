"""The one place where a user's file becomes text."""

import codecs
import gzip
import unicodedata
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path

from cosim.errors import InputError, warn

_CHUNK_BYTES = 1 << 20
# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_WIDE = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp850", "mac_roman", "cp932", "gb18030"]
_TEXT_ENDINGS = (".csv", ".txt", ".tsv", ".dat", ".epw")
_CONTROLS = [chr(code) for code in (*range(9), *range(14, 26))]


def read_text(
    path: Path,
    limit_bytes: int,
    encoding: str | None = None,
    check: Callable[[Path, bytes], None] | None = None,
) -> str:
    """The file's text with `\\n` line ends. For gzip and zip, the limit is on the unpacked size."""
    data = _read_bytes(path, limit_bytes)
    if check:
        check(path, data)
    text = _decode(path, data, encoding)
    del data
    # Joined files keep their marks, and some exports end in padding or a DOS end-of-file.
    text = text.replace("\ufeff", "").rstrip("\0\x1a")
    if any(control in text for control in _CONTROLS):
        raise _not_text(path)
    # macOS can save an accent apart from its letter; names must still match.
    text = unicodedata.normalize("NFC", text)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def is_packed_text(path: Path) -> bool:
    return _packed_text(path) is not None


def _packed_text(path: Path) -> zipfile.ZipInfo | None:
    """The text in a zip file that outweighs all others, such as the data beside their metadata."""
    try:
        with path.open("rb") as file:
            if file.read(4) != b"PK\x03\x04":
                return None
        with zipfile.ZipFile(path) as archive:
            entries = [e for e in archive.infolist() if e.filename.lower().endswith(_TEXT_ENDINGS)]
    except (zipfile.BadZipFile, OSError):
        return None
    entries.sort(key=lambda entry: -entry.file_size)
    clear = len(entries) == 1 or (entries and entries[0].file_size > 3 * entries[1].file_size)
    return entries[0] if clear else None


def _read_bytes(path: Path, limit_bytes: int) -> bytes:
    try:
        if not path.exists():
            raise InputError(f"{path}: no such file; check the path")
        if not path.is_file():
            raise InputError(f"{path}: this is a folder or a device; give the path of a file")
        if entry := _packed_text(path):
            _check_size(path, entry.file_size, limit_bytes)  # zipfile unpacks no more than that
            with zipfile.ZipFile(path) as archive:
                return archive.read(entry)
        with path.open("rb") as file:
            if file.read(2) != b"\x1f\x8b":
                _check_size(path, path.stat().st_size, limit_bytes)
                file.seek(0)
                return file.read(limit_bytes)
        with gzip.open(path) as packed:
            # Measured before it is kept, so that refusing takes no memory.
            while packed.read(_CHUNK_BYTES):
                _check_size(path, packed.tell(), limit_bytes)
            packed.seek(0)
            return packed.read()
    except (gzip.BadGzipFile, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError) as error:
        raise InputError(f"{path}: damaged packed file ({error}); pack or copy it again") from None
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}); check the path and its permissions"
        ) from None


def _check_size(path: Path, size_bytes: int, limit_bytes: int) -> None:
    if size_bytes > limit_bytes:
        raise InputError(
            f"{path}: too large, the limit is {limit_bytes / 1e6:.3g} MB of text; "
            "check that it is the right file, or shorten it"
        )


def _decode(path: Path, data: bytes, stated: str | None) -> str:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1", b"%PDF")):
        raise _not_text(path)
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    encoding = marked or stated or _wide_encoding(data[:4096])
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if b"\0" in data and not marked:
            raise _not_text(path) from None
        line = data[: error.start].decode(encoding or "utf-8", "replace").count("\n") + 1
    # Where most accents are valid UTF-8, a code page would garble them all for one bad byte.
    if not encoding and not _mostly_utf8(data[:_CHUNK_BYTES]):
        for page in _likely_code_pages(data):
            try:
                text = data.decode(page)
            except UnicodeDecodeError:
                continue
            warn(
                f"{path.name}, line {line}: not UTF-8, read as {page}; if names look wrong, save "
                "it as UTF-8"
            )
            return text
    raise InputError(
        f"{path}, line {line}: not valid {encoding or 'utf-8'}; retype it and save as UTF-8"
    )


def _wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark, known by where the zero bytes fall."""
    a, b, c, d = (head[i::4].count(0) > len(head) / 8 for i in range(4))
    return _WIDE.get((a, b, c, d))


def _mostly_utf8(head: bytes) -> bool:
    valid = head.decode("utf-8", "ignore")
    accents = len(valid) - len(valid.encode("ascii", "ignore"))
    return accents > 0 and accents >= len(head) - len(valid.encode())


def _likely_code_pages(data: bytes) -> list[str]:
    from charset_normalizer import from_bytes

    lines = [line for line in data[:_CHUNK_BYTES].splitlines() if not line.isascii()]
    sample = b"\n".join(lines[:200])
    found = [match.encoding for match in from_bytes(sample, cp_isolation=_CODE_PAGES)]
    # A few accents among Latin letters are too little for statistics: take the commonest page.
    high = bytes(byte > 127 for byte in sample)
    if b"\1\1\1" not in high and not any(128 < byte < 145 for byte in sample):
        return ["cp1252", *found]
    return [*found, "cp1252"]


def _not_text(path: Path) -> InputError:
    return InputError(f"{path}: not a text file; save it as plain text (a table as CSV)")
