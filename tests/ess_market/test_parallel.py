import os
import signal
import subprocess
import sys
import time

import pytest

from ess_market._errors import InputError, NoSchedule
from ess_market._parallel import Executor


def dying_once():
    def square(x, marker):
        if x == 3 and not os.path.exists(marker):
            open(marker, "w").close()
            os._exit(1)
        return x * x

    return square


def test_one_worker_is_this_process():
    with Executor(1) as pool:
        assert list(pool.run(os.getpid, {"a": ()})) == [("a", os.getpid())]


def test_work_of_a_dead_process_is_run_again(tmp_path):
    marker = str(tmp_path / "died")
    with Executor(2) as pool:
        done = list(pool.run(dying_once(), {x: (x, marker) for x in range(8)}))
    assert os.path.exists(marker)
    assert sorted(done) == [(x, x * x) for x in range(8)]


def test_a_task_that_always_kills_its_process_is_named():
    with Executor(2) as pool, pytest.raises(RuntimeError, match="dying on task fatal"):
        list(pool.run(os._exit, {"fatal": (1,)}))


def test_errors_of_a_task_reach_the_caller():
    with Executor(2) as pool, pytest.raises(ZeroDivisionError):
        list(pool.run(divmod, {0: (1, 0)}))


def test_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import multiprocessing\n"
        "multiprocessing.set_start_method('spawn')\n"
        "from ess_market._parallel import Executor\n"
        "print('once')\n"
        "with Executor(2) as pool:\n"
        "    print(sorted(pool.run(pow, {x: (x, 2) for x in range(3)})))\n"
    )
    run = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=120)
    assert (run.stdout, run.stderr) == ("once\n[(0, 0), (1, 1), (2, 4)]\n", "")


@pytest.mark.skipif(os.name == "nt", reason="needs SIGKILL")
def test_workers_end_with_a_killed_parent():
    psutil = pytest.importorskip("psutil")
    code = (
        "import os, time\n"
        "from ess_market._parallel import Executor\n"
        "for _, pid in Executor(2).run(os.getpid, {0: ()}):\n"
        "    print(pid, flush=True); time.sleep(600)\n"
    )
    with subprocess.Popen(
        [sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as parent:
        worker = psutil.Process(int(parent.stdout.readline()))
        parent.send_signal(signal.SIGKILL)

    def alive():
        try:
            return worker.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    for _ in range(600):
        if not alive():
            break
        time.sleep(0.1)
    assert not alive()


def test_stopping_busy_workers_is_silent():
    code = (
        "from ess_market._parallel import Executor\n"
        "def work(seconds):\n"
        "    import multiprocessing, time\n"
        "    multiprocessing.kept = multiprocessing.Lock()\n"
        "    time.sleep(seconds)\n"
        "with Executor(2) as pool:\n"
        "    print(next(pool.run(work, {'slow': (600,), 'quick': (0,)})))\n"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=120)
    assert (run.stdout, run.stderr) == ("('quick', None)\n", "")


def test_bad_worker_count():
    with pytest.raises(InputError, match="1 or more"):
        Executor(0)


def test_a_scheduler_that_is_lost_between_two_batches_is_named():
    distributed = pytest.importorskip("distributed")
    settings = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    cluster = distributed.LocalCluster(n_workers=1, processes=False, **settings)
    with cluster, Executor(scheduler=cluster.scheduler_address) as pool:
        assert list(pool.run(pow, {0: (3, 2)})) == [(0, 9)]
        with pytest.raises(ZeroDivisionError):
            list(pool.run(divmod, {0: (1, 0)}))
        cluster.close()
        pool._client.close()  # as the client does itself, once it gives up reconnecting
        with pytest.raises(NoSchedule, match="scheduler is gone"):
            list(pool.run(pow, {0: (3, 2)}))
