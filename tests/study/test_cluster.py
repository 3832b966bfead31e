import json
import os
import shutil
import subprocess
import sys
from contextlib import ExitStack

import psutil
import pytest
from support.studies import (
    MICBENCH,
    ROOT,
    as_highs,
    command,
    make_python,
    stored,
    stuck_processes,
    wait_until,
    wait_until_dead,
    write_gated_plugin,
    write_plugin,
    write_study,
)

import micbench
from micbench.study.runner import open_study
from micbench.study.study_file import read_study

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
ANSWER = ("instance", "formulation", "solver", "seed", "status", "welfare", "bound", "accepted", "run_id")


class Cluster:
    def __init__(self, folder, stack):
        self.folder, self.stack, self.workers = folder, stack, []
        self.env = {
            "PYTHONPATH": str(ROOT / "tests/support/loopback_only"),
            "SOCKET_LOG": str(folder / "hosts"),
        }
        self.scheduler = self.dask("scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
        file = folder / "scheduler.json"
        wait_until(lambda: file.exists() and file.read_text().endswith("}"), "the scheduler")
        self.address = json.loads(file.read_text())["address"]

    def start(self, *words, **rest):
        process = subprocess.Popen(list(map(str, words)), cwd=self.folder, env=os.environ | self.env, **rest)
        self.stack.enter_context(process)
        self.stack.callback(process.kill)
        return process

    def dask(self, *words):
        return self.start(sys.executable, "-m", "dask", *words, *LOOPBACK)

    def add_worker(self):
        options = ["--nthreads", "1", "--no-nanny", "--local-directory", self.folder]
        self.workers.append(self.dask("worker", self.address, *options))

    def run(self, study, out):
        words = ["run", study, "--out", out, "--scheduler", self.address, "--no-report"]
        return self.start(*MICBENCH, *words, stderr=subprocess.PIPE, text=True)


@pytest.fixture
def cluster(tmp_path):
    folder = tmp_path / "cluster"
    folder.mkdir()
    with ExitStack() as stack:
        yield Cluster(folder, stack)
    assert "127.0.0.1" in (hosts := set((folder / "hosts").read_text().split()))
    assert hosts <= {"127.0.0.1", "::1"}


def test_a_killed_worker_loses_no_run_and_no_disk_is_shared(tmp_path, cluster):
    cluster.add_worker()
    cluster.add_worker()
    home = tmp_path / "home"
    home.mkdir()
    write_gated_plugin(tmp_path, passes=0).rename(home / "gated_helper.py")
    (tmp_path / "hazards.py").rename(home / "hazards.py")
    write_plugin(home, "gated", "from gated_helper import NEEDS_SOLVER, search")
    micbench.write_book(micbench.read_book("cases/either-not-both"), home / "mine.json")
    tables = """
        [[part]]
        formulations = ["primal-dual", "lazy-mic"]
        [[part]]
        instances = ["mine.json"]
        formulations = ["gated.py"]
    """
    study = write_study(
        home, tables, instances=["cases/income-*", "mine.json"], seeds=[0, 1, 2, 3], time_limit=500
    )
    running = cluster.run(study, tmp_path / "out")

    stuck = stuck_processes(tmp_path, running)
    home.rename(tmp_path / "moved")
    ancestors = {process.pid for process in stuck[0].parents()}
    (victim,) = (worker for worker in cluster.workers if worker.pid in ancestors)
    family = psutil.Process(victim.pid).children(recursive=True)
    victim.kill()
    wait_until_dead(family)
    _, errors = running.communicate(timeout=400)
    assert running.returncode == 0, errors

    local = micbench.run_study(tmp_path / "moved/study.toml", tmp_path / "local")
    records = stored(tmp_path / "out")
    assert len(records) == 28
    assert sorted([record[key] for key in ANSWER] for record in records) == sorted(
        [getattr(record, key) for key in ANSWER] for record in local
    )
    for record in records:
        assert (tmp_path / f"out/clearings/{record['run_id']}.json").is_file()
        assert (tmp_path / f"out/logs/{record['run_id']}.log").is_file()


def test_a_worker_runs_a_program_an_adapter_and_another_python(tmp_path, cluster):
    (home := tmp_path / "home").mkdir()
    make_python(tmp_path / "env", as_highs(77))
    shutil.copy(ROOT / "examples/scipy_solver.py", home)
    write_plugin(home, "adapter", "from scipy_solver import *")
    write_plugin(home, "script", """print('{"accepted": ["plant"], "bound": 6400}')""")
    (home / "ours.toml").write_text(f"command = {json.dumps([sys.executable, 'script.py'])}")
    preset = '[presets.other]\nsolver = "highs"\npython = "../env"'
    keys = {"formulations": ["ours.toml", "primal-dual"], "solvers": ["adapter.py", "other"]}
    cluster.add_worker()
    with open_study(
        read_study(write_study(home, preset, **keys)), tmp_path / "out", scheduler=cluster.address
    ) as study:
        shutil.rmtree(home)
        study.execute()
        program, adapter, other = study.records()
    assert [(r.solver, r.status) for r in (program, adapter, other)] == [
        (solver, "optimal") for solver in ("none", "adapter", "other")
    ]
    assert other.versions["highs"].endswith(".77")


def test_a_killed_client_stops_its_runs_and_a_lost_scheduler_is_a_clear_error(tmp_path, cluster):
    cluster.add_worker()
    write_gated_plugin(tmp_path, passes=0)
    study = write_study(tmp_path, formulations=["gated.py"], time_limit=500)
    running = cluster.run(study, tmp_path / "out")
    stuck = stuck_processes(tmp_path, running)
    running.kill()
    wait_until_dead(stuck)

    (tmp_path / "stuck").unlink()
    (tmp_path / "tally").unlink()
    cluster.env["DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT"] = "2s"
    running = cluster.run(study, tmp_path / "out")
    stuck = stuck_processes(tmp_path, running)
    cluster.scheduler.kill()
    _, errors = running.communicate(timeout=200)
    assert running.returncode == 2
    assert "the same command resumes" in errors
    assert "Traceback" not in errors, errors
    assert stored(tmp_path / "out") == []
    wait_until_dead(stuck)

    again = command("run", study, "--scheduler", cluster.address, env=cluster.env, cwd=tmp_path)
    assert again.returncode == 2
    assert f"{cluster.address}: cannot reach a Dask scheduler" in again.stderr


@pytest.mark.skipif(not hasattr(psutil.Process, "cpu_affinity"), reason="this system has no affinity")
def test_the_crowding_warning_counts_the_cores_that_workers_may_use(tmp_path, cluster):
    cluster.add_worker()
    psutil.Process(cluster.workers[0].pid).cpu_affinity(psutil.Process().cpu_affinity()[:1])
    study = write_study(tmp_path, threads=2)
    done = command("run", study, "--dry-run", "--scheduler", cluster.address, env=cluster.env)
    assert "1 jobs × 2 threads exceed the 1 cores" in done.stderr
