"""What each run was made from."""

from pathlib import PureWindowsPath
from typing import Any

from cosim.report.runs import Runs


def content(runs: Runs) -> dict[str, Any] | None:
    infos = {item.label: item.run.info for item in runs.listed if item.run}
    if not infos:
        return None
    inputs: dict[tuple[str, str], list[str]] = {}
    versions: dict[str, list[str]] = {}
    for label, info in infos.items():
        for file, digest in info["input_hashes"].items():
            # The name alone, as the page is passed on. This class splits at both kinds of slash.
            inputs.setdefault((PureWindowsPath(file).name, digest), []).append(label)
        text = ", ".join(f"{name} {version}" for name, version in info["versions"].items())
        versions.setdefault(text, []).append(label)
    return {"infos": infos, "inputs": inputs, "versions": versions}
