"""A real Dask cluster on loopback, for the tests that spread work.

Import the `cluster` fixture into a test module to use it.
"""

import os
import signal
from contextlib import contextmanager

import pytest


@pytest.fixture(scope="module")
def cluster():
    """A client of two worker processes. Their nannies replace any that dies."""
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, silence_logs=50
        ) as local,
        distributed.Client(local, set_as_default=False) as client,
    ):
        yield client


class Killing:
    """A client's stand-in, whose task number `at` kills the worker that first takes it up."""

    def __init__(self, client, marker, at):
        self._client, self._marker, self._left = client, str(marker), at

    def submit(self, function, task, pure=False):
        marker, self._left = self._marker, self._left - 1
        if self._left:
            return self._client.submit(function, task, pure=pure)

        # A closure travels by value, so the workers need not import this module.
        def die_once(task):
            if not os.path.exists(marker):
                with open(marker, "w") as file:
                    file.write(str(os.getpid()))
                os.kill(os.getpid(), signal.SIGKILL)
            return function(task)

        return self._client.submit(die_once, task, pure=pure)


@contextmanager
def losing_a_worker(client, folder, *, at=2):
    """Yield an executor that loses a worker in its task number `at`, and check that it did."""
    client.wait_for_workers(2)
    marker, before = folder / "killed", set(client.run(os.getpid).values())
    yield Killing(client, marker, at)
    killed = int(marker.read_text())
    assert killed in before
    assert killed not in client.run(os.getpid).values()
