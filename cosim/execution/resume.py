"""`--resume`: whether a folder holds this very run, and replacing one that cannot be continued."""

import shutil
from pathlib import Path

from cosim.errors import InputError, Problems
from cosim.execution import checkpoint
from cosim.results.provenance import changes
from cosim.results.run_folder import Run
from cosim.study.load import Case
from cosim.study.schema import Settings
from cosim.system.folders import replacing

RESTART = ".restart.draft"  # in the folder of the run that it is to replace


class NotResumable(Exception):
    """The run's state cannot be carried over, so it must start again."""


def replace_run(old: Path, new: Path) -> None:
    """It copies, with run.json last, so that it can be repeated if it is cut short."""
    names = [path.relative_to(new) for path in new.rglob("[!.]*.*")]
    for path in [old / checkpoint.NAME, *old.glob("*/part-*.parquet")]:
        path.unlink(missing_ok=True)
    for name in sorted(names, key=lambda name: name.name == "run.json"):
        (old / name).parent.mkdir(exist_ok=True)
        with replacing(old / name) as draft:
            shutil.copyfile(new / name, draft)


def earlier_run(case: Case, out: Path, resume: bool, problems: Problems) -> Run | None:
    if not out.exists() or (out.is_dir() and all(p.suffix == ".draft" for p in out.iterdir())):
        return None
    if not resume or not (out / "run.json").exists():
        hint = "add --resume to go on with it, " * (out / "run.json").exists()
        problems.add(
            f"{out} already exists and is not empty; {hint}choose another --out or delete it"
        )
    problems.raise_any()
    earlier = Run(out)
    # Through today's schema, so that keys added by a later release do not count as changes.
    before = Settings.model_validate(earlier.info["study"]).model_dump(mode="json")
    if changed := changes(before, earlier.info["input_hashes"], case.settings):
        raise InputError(
            f"{out} cannot be resumed, because this has changed: {', '.join(changed[:12])}; give "
            "the same command as before, or choose another --out"
        )
    return earlier
