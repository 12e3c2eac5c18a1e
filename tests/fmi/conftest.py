import sys
from itertools import count

import pytest
import strict_fmu
import yaml

import cosim


@pytest.fixture(scope="session")
def strict_library(tmp_path_factory):
    if sys.platform != "linux":
        pytest.skip("the strict FMU is built for Linux")
    return strict_fmu.compile_library(tmp_path_factory.mktemp("strict"))


@pytest.fixture
def strict(strict_library, tmp_path, monkeypatch):
    """Packs strict FMUs. The test fails if one of them got a call out of order."""
    numbers, log = count(), tmp_path / "strict.log"
    log.touch()
    monkeypatch.setenv("STRICT_LOG", str(log))
    monkeypatch.chdir(tmp_path)

    def pack(*kind, **units):
        path = tmp_path / f"strict-{next(numbers)}.fmu"
        return strict_fmu.pack(strict_library, path, *kind, **units)

    pack.log = log
    yield pack
    assert "breaks" not in log.read_text()


@pytest.fixture
def district(tmp_path):
    """Runs twelve steps of two buildings that have nothing but these devices."""
    numbers = count()

    def run(devices, keys=None, out=None, resume=False):
        study = {"time": {"days": 12 / 96}, "district": {"buildings": 2, "devices": devices}}
        (tmp_path / "study.yaml").write_text(yaml.safe_dump(study, sort_keys=False))
        out = tmp_path / (out or f"run-{next(numbers)}")
        return cosim.run(tmp_path / "study.yaml", out=out, overrides=keys, resume=resume)

    return run
