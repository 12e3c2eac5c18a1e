import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def reference_data():
    folder = os.environ.get("COSIM_REFERENCE_DATA")
    if not folder:
        pytest.skip("set COSIM_REFERENCE_DATA to the folder of outside validation data")
    return Path(folder).resolve()
