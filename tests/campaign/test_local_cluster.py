"""The cluster of a campaign without --scheduler."""

import time

import dask.config

from cosim.campaign.local_cluster import local_client


def test_the_worker_outlasts_the_timeouts_of_dasks_configuration():
    keys = ("scheduler.worker-ttl", "scheduler.idle-timeout", "worker.lifetime.duration")
    with (
        dask.config.set({f"distributed.{key}": "100ms" for key in keys}),
        local_client(1) as client,
    ):
        time.sleep(0.6)
        assert list(client.nthreads().values()) == [1]
        assert client.cluster.scheduler.worker_ttl is None  # dask would wait 5 s at least
