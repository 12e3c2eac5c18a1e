"""Child processes that do not outlive their parent."""

import ctypes
import gc
import os
import signal
import sys
import threading
import time

IN_CAMPAIGN = "_COSIM_IN_CAMPAIGN"
_PR_SET_PDEATHSIG = 1


def python_command(module: str, *arguments: str) -> list[str]:
    """-P keeps the user's folder, with its own `controllers.py` or `random.py`, off the path."""
    return [sys.executable, "-P", "-m", module, str(os.getpid()), *arguments]


def free_cores() -> int:
    """A campaign's runs already share the cores among themselves."""
    if os.environ.get(IN_CAMPAIGN):
        return 1
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def child_environment() -> dict[str, str]:
    """One thread a process, since processes are what runs in parallel."""
    single = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    return single | dict(os.environ)


def collect_rarely() -> None:
    """For processes of our own: a quarter of the imports' time goes into looking for garbage."""
    gc.set_threshold(50_000)


def follow_parent() -> list[str]:
    """Call first in a child of `python_command`. Returns the child's own arguments."""
    parent = int(sys.argv[1])
    collect_rarely()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    if sys.platform == "linux":
        # The kernel's signal also ends a child that is stuck in C code.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)

    def watch() -> None:
        import psutil

        try:
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        except psutil.NoSuchProcess:
            pass
        os._exit(1)

    if sys.platform != "linux" or os.getppid() != parent:
        threading.Thread(target=watch, daemon=True).start()
    return sys.argv[2:]


def describe_exit(code: int) -> str:
    if code < 0:
        return f"was killed by signal {-code} ({signal.strsignal(-code)})"
    return f"exited with code {code}"
