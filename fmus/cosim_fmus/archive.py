"""The files inside an FMU."""

import struct
import uuid
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path

DESCRIPTION = "modelDescription.xml"
DECLARATION = "documentation/model.toml"
RESOURCE = "resources/structure.f64"


def encode_resource(numbers: Sequence[float]) -> bytes:
    # Binary, because C parses text by the locale of whatever tool loads the FMU.
    return struct.pack(f"<{len(numbers)}d", *numbers)


def write(files: Mapping[str, bytes], target: Path) -> Path:
    """Replace the target in one move. Equal files give an equal archive."""
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with zipfile.ZipFile(partial, "w") as fmu:
            for name, content in sorted(files.items()):
                entry = zipfile.ZipInfo(name)
                entry.external_attr = 0o100644 << 16
                fmu.writestr(entry, content, zipfile.ZIP_DEFLATED)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
    return target
