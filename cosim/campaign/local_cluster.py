"""A dask cluster inside this process. It has no port, since whoever reaches one can run code."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import dask.config
from distributed import Client, LocalCluster
from distributed.comm.inproc import global_manager

from cosim.system.folders import temporary_folder

# Nothing would replace the one worker. By default, dask drops it after five minutes of sleep or
# Ctrl-Z; the others may be in a user's configuration for clusters.
_NO_TIMEOUTS = {
    "distributed.scheduler.worker-ttl": None,
    "distributed.scheduler.idle-timeout": None,
    "distributed.worker.lifetime.duration": None,
}


@contextmanager
def local_client(threads: int) -> Iterator[Any]:
    """Threads suffice, since each run starts a process of its own."""
    # It only labels addresses. dask would look up the route to the internet, and warn if offline.
    global_manager._ip = global_manager._ip or "127.0.0.1"
    with ExitStack() as stack:
        scratch = str(stack.enter_context(temporary_folder()))
        no_pages = {f"distributed.{node}.http.routes": () for node in ("scheduler", "worker")}
        with dask.config.set({"temporary-directory": scratch, **no_pages, **_NO_TIMEOUTS}):
            cluster = LocalCluster(
                n_workers=1,
                threads_per_worker=threads,
                processes=False,
                protocol="inproc://",
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                worker_dashboard_address="127.0.0.1:0",
                memory_limit=0,
                local_directory=scratch,
                silence_logs=logging.CRITICAL,
            )
        stack.enter_context(cluster)
        cluster.sync(_stop_http, [cluster.scheduler, *cluster.workers.values()])
        yield stack.enter_context(Client(cluster, set_as_default=False))


async def _stop_http(nodes: list[Any]) -> None:
    """dask has no setting that keeps these servers from starting."""
    for node in nodes:
        node.http_server.stop()
