"""A Dask cluster of two workers in this process, on loopback."""

from distributed import LocalCluster


def two_workers(folder):
    return LocalCluster(
        n_workers=2, threads_per_worker=1, processes=False, protocol="tcp://", host="127.0.0.1",
        dashboard_address=None, worker_dashboard_address="127.0.0.1:0", memory_limit=0,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, local_directory=folder,
    )  # fmt: skip
