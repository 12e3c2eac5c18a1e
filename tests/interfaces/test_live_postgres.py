"""Live operation through a throw-away PostgreSQL cluster, with each side in its own process."""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sqlalchemy import text

import cosim
from cosim.district.signals import setpoint_signal
from cosim.interfaces.live.database import Database
from cosim.interfaces.live.pace import Pace
from cosim.interfaces.live.registration import create_tables, registered

psycopg = pytest.importorskip("psycopg")
pytestmark = pytest.mark.xdist_group("postgres")

PASSWORD = "only-for-this-test"
# The rules keep the store too cool for this supply, so that the guard has work.
KEYS = {"controller.options.base_c": 28, "district.plant.store.parameters.supply_set_c": 31}
# Holds the controller at a chosen step, so that the crashes do not depend on the machine's speed.
GATE = """
CREATE TABLE gate AS SELECT 0 AS step;
CREATE FUNCTION hold() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
    WHILE EXISTS (SELECT FROM gate, cosim_state WHERE side = 'controller' AND next_tick > step) LOOP
        PERFORM pg_sleep(0.05);
    END LOOP;
    RETURN NULL;
END $$;
CREATE TRIGGER hold AFTER INSERT ON cosim_setpoints EXECUTE FUNCTION hold();
"""
HELD = """
SELECT 1 FROM cosim_state, pg_stat_activity
WHERE side = 'controller' AND next_tick = %s AND wait_event = 'PgSleep'
"""


class Cluster:
    def __init__(self, programs, folder):
        self.programs, self.folder = programs, folder
        self.user = "nobody" if os.geteuid() == 0 else None  # PostgreSQL refuses root
        if self.user:
            shutil.chown(folder, self.user)
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        self.url = f"postgresql://cosim:{PASSWORD}@127.0.0.1:{self.port}/postgres"
        (folder / "password").write_text(PASSWORD)
        (folder / "password").chmod(0o644)
        self.run("initdb", "-Ucosim", "-Ascram-sha-256", "--pwfile=password", "-N", "--no-locale", "-EUTF8")  # fmt: skip

    def run(self, program, *arguments, check=True):
        line = [self.programs / program, "-D", "data", *arguments]
        ended = subprocess.run(line, cwd=self.folder, user=self.user, capture_output=True)
        assert not (check and ended.returncode), ended.stderr

    def start(self):
        options = f"-h 127.0.0.1 -p {self.port} -k ''"
        self.run("pg_ctl", "start", "-w", "-l", "log", "-o", options)

    def crash(self, check=True):
        self.run("pg_ctl", "stop", "-w", "-m", "immediate", check=check)

    def sql(self, query, *values):
        with psycopg.connect(self.url) as link:
            cursor = link.execute(query, values or None)
            return cursor.fetchall() if cursor.description else None

    def run_to(self, step, *sides):
        """Returns when the controller is held in the middle of writing this step."""
        self.sql("UPDATE gate SET step = %s", step)
        deadline = time.monotonic() + 300
        with psycopg.connect(self.url, autocommit=True) as link:
            while not link.execute(HELD, [step]).fetchone():
                for side in sides:
                    assert side.poll() is None, side.stdout.read()
                assert time.monotonic() < deadline
                time.sleep(0.05)


@pytest.fixture(scope="module")
def cluster():
    found = shutil.which("initdb") or max(
        Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None
    )
    if not found:
        pytest.skip("PostgreSQL's initdb is not installed")
    with tempfile.TemporaryDirectory(prefix="cluster-") as folder:
        cluster = Cluster(Path(found).resolve().parent, Path(folder))
        try:
            cluster.start()
            yield cluster
        finally:
            cluster.crash(check=False)


def open_database(url):
    return closing(Database(url, Pace(None, 60), print))


def test_a_day_equals_the_direct_run_though_database_and_controller_crash(cluster, tmp_path):
    with open_database(cluster.url) as database:
        create_tables(database)
    cluster.sql(GATE)
    flags = ["--scenario", "rules", "--days", "1", "--speed", "inf", "--database", cluster.url]
    flags += [f"--set={key}={value}" for key, value in KEYS.items()]
    with ExitStack() as cleanup:

        def start(*more):
            side = subprocess.Popen(
                [sys.executable, "-P", "-m", "cosim", "live", "terraced", *flags, *more],
                stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True,
                env=os.environ | {"TMPDIR": str(tmp_path), "XDG_STATE_HOME": str(tmp_path)},
            )  # fmt: skip
            cleanup.enter_context(side)
            cleanup.callback(side.kill)
            return side

        field, controller = start("--field"), start()
        direct = cosim.run("terraced", "rules", out=tmp_path / "direct", days=1, overrides=KEYS)
        # The kill comes just after the guard steps in, and inside the controller's three steps.
        begun = np.flatnonzero(direct.timeseries["district.guard_interventions"])
        kill_step = int(next(step for step in begun if step > 20 and step % 3 != 2)) + 1
        cluster.run_to(10, field, controller)
        cluster.crash()
        cluster.start()
        cluster.run_to(kill_step, field, controller)
        controller.kill()
        field.terminate()
        outputs = [side.communicate(timeout=300)[0] for side in (field, controller)]
        assert field.returncode == 130 and "Stopped. To go on" in outputs[0]
        assert all("no connection to postgresql+psycopg://cosim:***@" in o for o in outputs)
        cluster.sql("DELETE FROM gate")
        for side in [start("--field"), start()]:
            outputs.append(side.communicate(timeout=300)[0])
            assert side.returncode == 0, outputs[-1]
            assert "Events: 0 safe" in outputs[-1] and "reconnected, 2 started" in outputs[-1]
    assert not any(PASSWORD in output or "Traceback" in output for output in outputs)
    assert f" {direct.kpis['guard_interventions']:.0f} guard," in outputs[-1]

    rows = pd.DataFrame(cluster.sql("SELECT time_s, signal, value FROM cosim_setpoints"))
    live = rows.pivot(index=0, columns=1, values=2)
    assert live.index.tolist() == [moment.timestamp() for moment in direct.timeseries.index]
    assert live.shape == (288, 10) and (live.nunique() > 1).sum() >= 8
    for name in live:
        np.testing.assert_array_equal(live[name], direct.timeseries[setpoint_signal(name)], name)


@contextmanager
def dying_link(cluster, fault):
    """A relay that drops the statement `SELECT 'cut'` once, and never tells the server."""
    front, cut, sockets = socket.create_server(("127.0.0.1", 0)), threading.Event(), []

    def pump(source, target):
        with suppress(OSError):
            while data := source.recv(65536):
                if b"SELECT 'cut'" in data and not cut.is_set():
                    cut.set()
                    if fault == "in mid-statement":  # only the first message, Parse, arrives
                        target.sendall(data[: 1 + int.from_bytes(data[1:5])])
                    if fault != "silently":
                        source.shutdown(socket.SHUT_RDWR)
                    return
                target.sendall(data)

    def serve():
        with suppress(OSError):
            while True:
                ends = front.accept()[0], socket.create_connection(("127.0.0.1", cluster.port))
                sockets.extend(ends)
                for pair in (ends, ends[::-1]):
                    threading.Thread(target=pump, args=pair, daemon=True).start()

    threading.Thread(target=serve, daemon=True).start()
    try:
        yield cluster.url.replace(f":{cluster.port}/", f":{front.getsockname()[1]}/"), cut
    finally:
        for own in (front, *sockets):
            with suppress(OSError), own:
                own.shutdown(socket.SHUT_RDWR)


@pytest.fixture
def count_up(cluster):
    cluster.sql("DROP TABLE IF EXISTS counter; CREATE TABLE counter AS SELECT 0 AS n")

    def work(link):
        link.execute(text("UPDATE counter SET n = n + 1"))
        link.execute(text("SELECT 'cut' WHERE 1 = :one"), {"one": 1})

    return work


@pytest.mark.parametrize("fault", ["between statements", "in mid-statement", "silently"])
def test_a_link_that_dies_with_a_lock_blocks_nobody(cluster, count_up, monkeypatch, fault):
    monkeypatch.setattr("cosim.interfaces.live.database._ORPHAN_S", 0.5)
    monkeypatch.setattr("cosim.interfaces.live.database._ANSWER_S", 1.5)
    with dying_link(cluster, fault) as (url, cut), open_database(url) as database:
        database.transact(count_up)
        assert cut.is_set() and len(database.outages) == 1
        assert cluster.sql("SELECT n FROM counter") == [(1,)]


def test_a_request_to_stop_ends_the_wait_for_an_answer(cluster, count_up):
    pace = Pace(None, 60)
    with dying_link(cluster, "silently") as (url, cut), closing(Database(url, pace, print)) as db:
        threading.Thread(target=lambda: cut.wait(60) and pace.stop.set()).start()
        with pytest.raises(KeyboardInterrupt):
            db.transact(count_up)
        assert not db.outages and cluster.sql("SELECT n FROM counter") == [(0,)]


def test_sides_that_start_together_make_the_tables_once(cluster):
    with psycopg.connect(cluster.url, autocommit=True) as link:
        link.execute("CREATE DATABASE fresh")
    url, together = cluster.url.removesuffix("postgres") + "fresh", threading.Barrier(4)

    def make(_):
        with open_database(url) as database:
            together.wait(60)
            create_tables(database)
            return registered(database)

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(make, range(4))) == [None] * 4


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (PASSWORD, "mistyped", "authentication failed"),
        ("/postgres", "/nosuch", '"nosuch" does not exist'),
        ("/postgres", "/postgres?sslmode=maybe", "invalid sslmode"),
        ("postgresql:", "postgresql+psycopg_async:", "asyncio driver"),
    ],
)
def test_a_wrong_url_is_refused_at_once_without_the_password(cluster, cli, old, new, cause):
    url = cluster.url.replace(old, new)
    code, output = cli("live", "terraced", "--scenario", "rules", "--database", url)
    assert code == 2 and cause in output
    assert not any(text in output for text in (PASSWORD, "mistyped", "trying again"))
