"""Each release is built from git history, and writes one of each stored thing."""

import io
import os
import shutil
import subprocess
import sys
import sysconfig
import tarfile
from pathlib import Path

import pytest

HERE = Path(__file__).parent
# A folder for each released commit, with the programs that were written against it.
RELEASES = sorted(path.parent.name for path in HERE.glob("*/write_stored.py"))


def install(commit, folder):
    if not shutil.which("git"):
        pytest.skip("git is not installed, and the release comes from its history")
    packed = subprocess.run(["git", "archive", commit], cwd=HERE.parents[1], capture_output=True)
    if packed.returncode:
        pytest.skip(f"this copy has no git history with the release {commit}")
    with tarfile.open(fileobj=io.BytesIO(packed.stdout)) as archive:
        archive.extractall(folder / "source", filter="data")
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-index", "--no-deps"]
    # As a user's site-packages, so that its modules count as installed and not as a user's own.
    scheme = sysconfig.get_preferred_scheme("user")
    target = sysconfig.get_path("purelib", scheme, {"userbase": str(folder)})
    options = ["--no-build-isolation", "--target", target]
    subprocess.run([*pip, *options, folder / "source"], check=True)
    return target


@pytest.fixture(scope="session", params=RELEASES)
def written(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    installed, work = install(request.param, folder), folder / "stored"
    shutil.copytree(HERE / request.param, work, ignore=shutil.ignore_patterns("__pycache__"))
    environment = os.environ | {"PYTHONPATH": installed, "PYTHONUSERBASE": str(folder)}
    environment["XDG_STATE_HOME"] = str(work / "state")
    line = [sys.executable, "write_stored.py", installed]
    subprocess.run(line, cwd=work, env=environment, check=True, timeout=900)
    return work


@pytest.fixture
def stored(written, monkeypatch):
    """The folder that the release wrote in, as the working folder. No two tests change one file."""
    monkeypatch.chdir(written)
    monkeypatch.setenv("XDG_STATE_HOME", str(written / "state"))
    monkeypatch.setattr("sys.path", list(sys.path))
    return written
