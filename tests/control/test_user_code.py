"""What runs is the user's code as it is at the start of the run, wherever it runs."""

import importlib
import json
import os
import shutil
import subprocess
import sys
import textwrap
import threading
from types import ModuleType

import pytest
from small_study import STOP_AT

import cosim
from cosim.campaign.plan import plan
from cosim.plugins import load_class
from cosim.user_code.data_files import data_files
from cosim.user_code.imports import read_source
from cosim.user_code.script_classes import Contents

CONTROLLER = """
import cosim
{above}
class Mine(cosim.Controller):
    def step(self, obs):
        {inside}
        return {{"top_c": TOP_C}}
"""
HELPERS = {
    "beside": ("from tuning import TOP_C", "pass", "tuning.py"),
    "while running": ("", "from tuning import TOP_C", "tuning.py"),
    "in a folder": ("from lib import tuning; TOP_C = tuning.TOP_C", "pass", "lib/tuning.py"),
    "through another": ("from between import TOP_C", "pass", "tuning.py"),
    "by a computed name": ("TOP_C = __import__('tun' + 'ing').TOP_C", "pass", "tuning.py"),
    "as data": ("exec(open(__file__.replace('mine.py', 'top.txt')).read())", "pass", "top.txt"),
}


@pytest.fixture(autouse=True)
def _own_imports(monkeypatch, small):
    small.keys["time.days"] = 0.125
    monkeypatch.setattr("sys.path", list(sys.path))
    monkeypatch.chdir(small.folder)
    yield
    for name in {"tuning", "lib", "lib.tuning", "between", "mine"} & sys.modules.keys():
        del sys.modules[name]


@pytest.fixture
def notebook(monkeypatch, small):
    """Runs a cell, and gives the notebook's variables."""
    monkeypatch.setitem(sys.modules, "__main__", main := ModuleType("__main__"))
    sys.path.insert(0, str(small.folder))

    def cell(code):
        importlib.invalidate_caches()
        exec(textwrap.dedent(code), vars(main))
        return main

    return cell


def write(folder, kind, top_c):
    above, inside, helper = HELPERS[kind]
    (folder / helper).parent.mkdir(parents=True, exist_ok=True)
    (folder / "mine.py").write_text(CONTROLLER.format(above=above, inside=inside))
    (folder / "between.py").write_text("from tuning import TOP_C")
    (folder / helper).write_text(f"TOP_C = {top_c}")
    os.utime(folder / helper, (1e9, 1e9))  # so that cached bytecode would pass for current
    return f"{folder / 'mine.py'}:Mine"


def tops(run):
    return run.timeseries.filter(like="top_set_c").iloc[-1].tolist()


@pytest.mark.parametrize("kind", HELPERS)
def test_an_edited_helper_is_loaded_afresh_and_each_folder_has_its_own(small, kind):
    keys = {"controller.use": write(small.folder / "v1", kind, 55)}
    assert tops(small.run(keys=keys)) == [55, 55]
    write(small.folder / "v1", kind, 70)
    keys["controller.buildings.b02.use"] = write(small.folder / "v2", kind, 80)
    assert tops(small.run(keys=keys)) == [70, 80]


def test_a_module_that_the_user_holds_is_kept_until_it_is_edited(small, notebook):
    write(small.folder, "beside", 55)
    main = notebook("import mine; from mine import Mine; mine.TOP_C = 60")
    assert tops(small.run(keys={"controller.use": main.Mine})) == [60, 60]
    (small.folder / "tuning.py").write_text("TOP_C = ")
    with pytest.raises(cosim.InputError, match="SyntaxError"):
        small.run(keys={"controller.use": main.Mine})
    (small.folder / "tuning.py").write_text("TOP_C = 70")
    assert tops(small.run(keys={"controller.use": main.Mine})) == [70, 70]
    assert main.mine.TOP_C == 70


def test_an_edit_between_the_users_import_and_the_first_run_counts(small, notebook):
    write(small.folder, "beside", 55)
    notebook("import mine, time; time.sleep(0.05)")
    write(small.folder, "beside", 70)
    assert load_class("mine:Mine", "controllers", (object,))().step(None) == {"top_c": 70}


def test_a_worker_that_is_restarted_ignores_an_edit_during_the_run(small):
    use = small.plugin("""
        import os, tuning
        class Mine(cosim.Controller):
            def step(self, obs):
                if (obs.building, obs.time.hour, obs.time.minute) == ("b01", 1, 0):
                    open(tuning.__file__, "w").write("TOP_C = 70")
                    os._exit(1)
                return {"top_c": tuning.TOP_C}
    """)
    (small.folder / "tuning.py").write_text("TOP_C = 60")
    run = small.run(keys={"controller.use": use, "controller.on_error": "fallback"})
    assert run.kpis["controller_fallbacks"] == 1 and tops(run) == [60, 60]


@pytest.mark.parametrize("placement", ["inline", "pool"])
def test_classes_of_a_notebook_and_of_a_function_run_anywhere(small, notebook, placement):
    (small.folder / "tuning.py").write_text("TOP_C = 50")
    main = notebook("""
        import cosim, time, tuning
        class Mine(cosim.Controller):
            def step(self, obs): return {"top_c": tuning.TOP_C}
        def warmer(by_k):
            class Local(Mine):
                def step(self, obs): return {"top_c": super().step(obs)["top_c"] + by_k}
            return Local
        time.sleep(0.05)
    """)
    (small.folder / "tuning.py").write_text("TOP_C = 60")
    control = {"use": main.warmer(1), "buildings": {"b02": main.warmer(2)}, "workers": 1}
    assert tops(small.run(keys={"controller": control | {"placement": placement}})) == [61, 62]


def test_what_cannot_be_renewed_or_sent_is_refused_in_words(small, notebook):
    (small.folder / "tuning.py").write_text("def top_c(): return 50")
    main = notebook(CONTROLLER.format(above="from tuning import top_c", inside="TOP_C = top_c()"))
    load_class("__main__:Mine", "controllers", (object,))
    (small.folder / "tuning.py").write_text("def top_c(): return 60")
    with pytest.raises(cosim.InputError, match=r"holds tuning\.top_c from before an edit"):
        small.run(keys={"controller.use": main.Mine})
    main.top_c = threading.Lock()
    with pytest.raises(cosim.InputError, match=r"cannot be sent.*lock.*inline"):
        small.run(keys={"controller.use": main.Mine, "controller.placement": "pool"})
    with pytest.raises(cosim.InputError, match="move it to a file"):
        plan(cosim.load_study("booster"), ["simple"], {}, {"controller.use": main.Mine})


NOTEBOOK = """
import cosim, functools, numpy as np
LOG, GAINS, CURVE = [], {"p": 1}, np.array([2.0])
@functools.cache
def limit(x=3): return min(x, 4)
class Parent(cosim.Controller):
    base_c, seen = 50, {}
    @property
    def offset_k(self): return 6
class Mine(Parent):
    calls = {}
    def step(self, obs):
        LOG.append(obs)
        self.calls[len(LOG)] = obs
        return {"top_c": self.base_c + GAINS["p"] + CURVE[0] + limit() + self.offset_k + 7}
"""
SCRIPT = """
import cosim, enum, json, sys
Mode, NAMES = enum.Enum("Mode", "WARM COLD"), {"b01", "b02", "b03"}
class Mine(cosim.Controller):
    def setup(self, building): self.mode = Mode.WARM
    def step(self, obs):
        stop_at(obs.time, 1)
        return {"top_c": 60 if self.mode is Mode.WARM and obs.building in NAMES else 50}
keys = json.loads(sys.argv[1]) | {"controller.use": Mine}
cosim.run("booster", "simple", out="out", overrides=keys, resume=True)
"""


def test_a_notebooks_class_changes_with_its_code_and_constants_but_not_with_its_log(notebook):
    first = Contents(kind := notebook(NOTEBOOK).Mine).digest
    kind().step(None)
    assert Contents(kind).digest == first == Contents(notebook("\n\n" + NOTEBOOK).Mine).digest
    for digit in "1234567":
        assert Contents(notebook(NOTEBOOK.replace(digit, "9")).Mine).digest != first, digit


def test_a_notebooks_edited_class_does_not_continue_the_old_run(small, notebook):
    def resume(code):
        overrides = small.keys | {"controller.use": notebook(code).Mine}
        return cosim.run("booster", "simple", out="out", overrides=overrides, resume=True)

    assert resume(NOTEBOOK).kpis == resume(NOTEBOOK).kpis
    with pytest.raises(cosim.InputError, match=r"changed: controller\.use \(__main__:Mine\);"):
        resume(NOTEBOOK.replace("+ 7", "+ 8"))


def test_a_scripts_state_comes_back_as_objects_of_the_scripts_own_classes(small):
    (small.folder / "script.py").write_text(textwrap.dedent(STOP_AT) + SCRIPT)
    (small.folder / "stop").touch()
    line = [sys.executable, "script.py", json.dumps(small.keys)]
    assert "KeyboardInterrupt" in subprocess.run(line, capture_output=True, text=True).stderr
    subprocess.run(line, check=True)
    run = cosim.load_run("out")
    assert tops(run) == [60, 60] and not any("again" in text for text in run.info["warnings"])


def test_a_resume_names_what_has_changed_and_not_what_has_moved_or_is_written(small):
    (old := small.folder / "old").mkdir()
    code = """
    class Mine(cosim.Controller):
        def __init__(self, table, log="log.txt"): self.log = Path(__file__).with_name(log)
        def get_state(self): return None
        def step(self, obs):
            stop_at(obs.time, 1)
            with self.log.open("a") as file: file.write("step")
            return {"top_c": float(Path(__file__).with_name("top.txt").read_text())}
    """
    small.plugin(STOP_AT + code, file="old/mine.py")
    for name in ("stop", "log.txt", "top.txt", "table.csv"):
        (old / name).write_text("60")

    def resume(folder, **keys):
        control = {"use": f"{folder}/mine.py:Mine", "options": {"table": f"{folder}/table.csv"}}
        overrides = small.keys | {"controller": control} | keys
        return cosim.run("booster", "simple", out="out", overrides=overrides, resume=True)

    with pytest.raises(KeyboardInterrupt):
        resume(old)
    new = shutil.move(old, small.folder / "new")
    with pytest.raises(cosim.InputError, match="has changed: seed;"):
        resume(new, seed=5)
    (new / "top.txt").write_text("70")
    with pytest.raises(cosim.InputError, match=r"has changed: \S*top\.txt;"):
        resume(new)
    (new / "top.txt").write_text("60")
    assert tops(resume(new)) == [60, 60]


@pytest.mark.parametrize(
    ("code", "found"),
    [
        ("open('top.txt')", {"top.txt"}),
        ("HERE / 'data' / 'a.csv'", {"data/a.csv", "data/deep/b.csv"}),
        ("FILE = 'data/a.csv'", {"data/a.csv"}),
        ("HERE / f'{building.name}.json'", {"b01.json"}),
        ("Path(__file__).with_suffix('.json')", {"b01.json"}),
        ("load('b%02d.json' % n)", {"b01.json"}),
        ("x = row['data'], 'data', 'top', '.', f'{a}.{b}', Path('run')", set()),
        ("if __name__ == '__main__': open('top.txt')", set()),
    ],
)
def test_the_files_that_a_module_names(tmp_path, monkeypatch, code, found):
    folder = tmp_path / "own"
    for name in ("top.txt", "b01.json", "data/a.csv", "data/deep/b.csv", "run/run.json", "mine.py"):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(code)
    files = data_files(read_source(folder / "mine.py", folder))
    assert files == dict.fromkeys((folder / name for name in found), False)


def test_a_campaigns_runs_get_the_files_beside_the_controller(small):
    keys = small.keys | {"controller.use": write(small.folder / "own", "as data", 66)}
    done = cosim.run_campaign("booster", scenarios=["simple"], out="out", overrides=keys)
    assert not done.failures and tops(cosim.load_run("out/simple")) == [66, 66]
