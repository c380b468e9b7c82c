import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest
from cluster import cluster, losing_a_worker  # noqa: F401
from support import MODEL, PUT, PUT_FLAGS

import fembs

# A lambda and no closed form, so that a function and a computed reference have to travel.
STRADDLE = fembs.Option(fembs.Payoff(lambda spot: abs(spot - 100), kinks=[100]), 1.0)


def numbers(levels):
    return [{name: value for name, value in level.items() if name != "seconds"} for level in levels]


def compared(executor, option=STRADDLE):
    return numbers(fembs.compare(option, MODEL, ["bspline", "fd"], levels=2, executor=executor).levels)


@pytest.fixture(scope="module")
def serial():
    return compared(None)


def test_threads(serial):
    with ThreadPoolExecutor(3) as executor:
        assert compared(executor) == serial


def test_processes_and_what_cannot_be_sent_to_them():
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as executor:
        assert compared(executor, PUT) == compared(None, PUT)
        with pytest.raises(fembs.InputError, match="cannot send the work"):
            compared(executor)


def test_a_dask_cluster(cluster, serial):  # noqa: F811
    assert compared(cluster) == serial


def test_the_command_line_reaches_a_scheduler(cluster, run):  # noqa: F811
    line = f"study {PUT_FLAGS} --method fd --levels 3 --json"
    spread = run(line, "--scheduler", cluster.scheduler.address)
    assert numbers(spread.json["levels"]) == numbers(run(line).json["levels"])


def test_a_worker_dies_partway(cluster, tmp_path):  # noqa: F811
    with losing_a_worker(cluster, tmp_path, at=3) as executor:
        table = fembs.study(PUT, MODEL, space="fd", levels=4, executor=executor)
    assert table.complete
    assert numbers(table.levels) == numbers(fembs.study(PUT, MODEL, space="fd", levels=4).levels)
