"""SIGTERM ends a process that never looks at the request to stop."""

import signal
import subprocess
import sys

import pytest

PROGRAM = """
import sys, time
from cosim.system.interrupts import stop_request
from cosim.system.stop_deadline import stop_deadline
try:
    with stop_request() as stop, stop_deadline(0.5, {kill_s}):
        print(flush=True)
        {work}
except KeyboardInterrupt:
    sys.exit(130)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="SIGTERM cannot be handled there")
@pytest.mark.parametrize(
    ("work", "kill_s", "code"),
    [
        ("time.sleep(600)", 60, 130),
        ("sum(range(10**15))", 1, -9),  # compiled code that keeps the interpreter's lock
    ],
)
def test_stuck_code_is_interrupted_or_else_killed(work, kill_s, code):
    program = PROGRAM.format(work=work, kill_s=kill_s)
    with subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE) as process:
        try:
            process.stdout.readline()
            process.send_signal(signal.SIGTERM)
            assert process.wait(50) == code
        finally:
            process.kill()
