"""The files that belong to a Shapefile, which a study does not name."""

from pathlib import Path

_SUFFIXES = (".shx", ".dbf", ".prj", ".cpg")


def side_files(path: Path) -> list[Path]:
    if path.suffix.lower() != ".shp":
        return []
    spellings = ([path.with_suffix(s), path.with_suffix(s.upper())] for s in _SUFFIXES)
    return [file for own in spellings for file in list(filter(Path.is_file, own))[:1]]
