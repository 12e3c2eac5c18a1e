import os
import signal
from pathlib import Path

import pytest

# A job in the background starts with Ctrl-C ignored, and would pass that on to what it tests.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def reference_data():
    folder = os.environ.get("COSIM_REFERENCE_DATA")
    if not folder:
        pytest.skip("set COSIM_REFERENCE_DATA to the folder of outside validation data")
    return Path(folder).resolve()


@pytest.fixture
def small(tmp_path):
    from small_study import Small

    return Small(tmp_path)


@pytest.fixture
def cli(monkeypatch, capsys):
    """`cosim` in this process, which saves its start-up. Gives the exit code and all output."""
    from cosim.cli import main

    def call(*arguments):
        monkeypatch.setattr("sys.argv", ["cosim", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, "".join(capsys.readouterr())

    return call
