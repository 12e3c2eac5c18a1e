"""The table of moved names points only at things that exist."""

import importlib
import subprocess
import sys

import pytest

from cosim import moved


def load(path):
    module, _, name = path.partition(":")
    return (
        getattr(importlib.import_module(module), name) if name else importlib.import_module(module)
    )


@pytest.mark.parametrize(("old", "new"), moved._table("paths").items())
def test_an_old_path_gives_what_the_new_one_does(old, new):
    if ":" in old:
        assert load(old) is load(new) and old in moved.former_paths(load(new))
    else:
        public = {name: item for name, item in vars(load(new)).items() if isinstance(item, type)}
        assert public.items() <= vars(load(old)).items()


@pytest.mark.parametrize("path", moved._table("state"))
def test_renamed_keys_belong_to_a_class_at_that_path(path):
    assert moved.path_of(load(path)) == path


def test_an_old_path_works_as_the_first_import_and_an_unknown_one_still_fails():
    program = "from cosim_controllers.house_model import Houses; import cosim_controllers.nothing"
    ended = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "No module named 'cosim_controllers.nothing'" in ended.stderr
