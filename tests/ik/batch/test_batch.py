import multiprocessing
import os
import signal
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import distributed
import numpy as np
import pinocchio as pin
import pytest

import qpik
from qpik.ik.results import FIELDS
from tests.support import random_q


class Height(qpik.Task):
    units = ("m",)

    def error(self, state, target):
        return target - state.robot.fk(state.q)[2, 3]

    def jacobian(self, state, target):
        return state.robot.jacobian(state.q)[2]


def assert_same(results, expected):
    assert len(results) == len(expected)
    for name in FIELDS:
        wanted = [getattr(each, name) for each in expected]
        assert getattr(results, name).tolist() == np.array(wanted, object).tolist(), name


@pytest.mark.parametrize("count", [0, 1, 100])
def test_each_target_gets_the_status_and_answer_of_a_single_solve(count, panda, rng):
    ik, targets = qpik.IK(panda), panda.fk(random_q(panda, rng, count))
    targets[count // 2 : count // 2 + 1, 0, 3] = 30
    results = ik.solve_batch(targets)
    assert_same(results, [ik.solve(target) for target in targets])
    assert (results.q.shape, results.task_errors.shape) == ((count, 7), (count, 1, 2))
    assert np.flatnonzero(results.status == "out_of_reach").tolist() == [count // 2][:count]
    assert results.success.sum() == max(count - 1, 0)
    assert [each.status for each in results] == results.status.tolist()


@pytest.mark.parametrize("workers", [1, 2, 7])
@pytest.mark.parametrize("starts", ["none", "one", "each"])
def test_answers_do_not_depend_on_the_workers(workers, starts, panda, rng):
    ik, targets = qpik.IK(panda), panda.fk(random_q(panda, rng, 300))
    rows = random_q(panda, rng, 300)
    q0, each = {"none": (None, [None] * 300), "one": (rows[0], [rows[0]] * 300), "each": (rows, rows)}[starts]
    assert_same(ik.solve_batch(targets, q0, workers=workers), list(map(ik.solve, targets, each)))


@pytest.mark.parametrize(
    "options",
    [{"timeout": 5.0}, {"method": "lm"}, {"costs": qpik.Manipulability()}, {"backend": "quadprog"}],
    ids=lambda options: next(iter(options)),
)
def test_every_kind_of_solver_takes_batches(options, panda, rng):
    ik, targets = qpik.IK(panda, **options), panda.fk(random_q(panda, rng, 40))
    assert_same(ik.solve_batch(targets, workers=2), [ik.solve(target) for target in targets])


def test_several_tasks_take_one_entry_for_each_query(panda, rng):
    ik = qpik.IK(panda, tasks=[qpik.PoseTask(), qpik.PositionTask("panda_link4")])
    goals = random_q(panda, rng, 50)
    poses = np.stack([panda.fk(goals), panda.fk(goals, "panda_link4")], axis=1)
    expected = [ik.solve(pair) for pair in poses]
    assert all(each.success for each in expected)
    assert_same(ik.solve_batch(poses), expected)
    assert_same(ik.solve_batch([(hand, elbow[:3, 3]) for hand, elbow in poses]), expected)
    with pytest.raises(qpik.InputError, match=r"targets\[1\] must be a sequence with one entry for each"):
        ik.solve_batch([poses[0], poses[1, :1]])


def test_a_task_in_python_takes_batches_of_its_own_targets(panda):
    ik, heights = qpik.IK(panda, tasks=Height()), np.linspace(0.2, 0.9, 40)
    results = ik.solve_batch(heights)
    assert_same(results, [ik.solve(height) for height in heights])
    np.testing.assert_allclose(panda.fk(results.q)[:, 2, 3], heights, atol=1e-6)


def test_targets_come_as_users_hold_them_and_stay_unchanged(panda, rng):
    ik, targets = qpik.IK(panda), panda.fk(random_q(panda, rng, 80))
    rounded = targets.round(4)
    forms = targets.tolist(), targets[::-2], targets.astype(np.float32), rounded, list(map(pin.SE3, targets))
    for form in forms:
        assert_same(ik.solve_batch(form), [ik.solve(target) for target in form])
    assert np.array_equal(rounded, targets.round(4))


def test_a_bad_entry_is_named_before_any_work(panda, rng):
    ik, targets, calls = qpik.IK(panda), panda.fk(random_q(panda, rng, 200)), []
    with pytest.raises(qpik.InputError, match=r"q0 must have shape \(7,\) or \(200, 7\)"):
        ik.solve_batch(targets, np.zeros((199, 7)))
    with pytest.raises(qpik.InputError, match=r"q0\[3\] is nan"):
        ik.solve_batch(targets, [0, 0, 0, np.nan, 0, 0, 0])
    with pytest.raises(qpik.InputError, match=r"shape \(N, 4, 4\)"):
        ik.solve_batch(targets[0])
    for option in ({"workers": 0}, {"executor": "dask"}, {"progress": "yes"}):
        with pytest.raises(qpik.InputError, match=next(iter(option))):
            ik.solve_batch(targets, **option)
    targets[170, :3, 0] *= -1
    with pytest.raises(qpik.InputError, match=r"targets\[170\].*mirrored"):
        ik.solve_batch(targets, progress=lambda *counts: calls.append(counts))
    assert not calls


def test_progress_counts_up_to_the_total(panda, rng, capsys):
    ik, targets, calls = qpik.IK(panda), panda.fk(random_q(panda, rng, 500)), []
    ik.solve_batch(targets, progress=lambda *counts: calls.append(counts))
    assert len(calls) > 5
    assert calls == sorted(set(calls))
    assert calls[-1] == (500, 500)
    ik.solve_batch(targets, progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_ends_a_batch_that_has_no_other_end(workers, panda):
    ik = qpik.IK(panda.with_limits(lower=panda.home - 0.1, upper=panda.home + 0.1), max_searches=2**62)
    reachable, forbidden = panda.fk([panda.home, panda.home + 0.5])
    targets, threads = [reachable] * 32 + [forbidden] * 200, threading.active_count()
    with pytest.raises(KeyboardInterrupt):
        ik.solve_batch(targets, workers=workers, progress=lambda *_: signal.raise_signal(signal.SIGINT))
    assert threading.active_count() <= threads
    assert ik.solve(panda.fk(panda.home + 0.05)).success


def spawned_processes():
    return ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))


@pytest.mark.parametrize("make", [ThreadPoolExecutor, spawned_processes])
def test_an_executor_gives_the_same_answers(make, panda, rng):
    ik, targets = qpik.IK(panda), panda.fk(random_q(panda, rng, 300))
    with make() as executor:
        assert_same(ik.solve_batch(targets, executor=executor), [ik.solve(target) for target in targets])
        assert len(ik.solve_batch([], executor=executor)) == 0


def test_an_executor_names_what_it_cannot_pickle(panda):
    ik = qpik.IK(panda, backend=lambda problem: None)
    with ThreadPoolExecutor() as executor, pytest.raises(qpik.InputError, match="top level of a module"):
        ik.solve_batch([np.eye(4)], executor=executor)


def test_a_dask_cluster_finishes_after_a_worker_is_killed(panda, rng, tmp_path):
    ik, targets = qpik.IK(panda), panda.fk(random_q(panda, rng, 100_000))
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        victim, killed_at = min(client.run(os.getpid).values()), []

        def kill_one(done, total):
            if not killed_at:
                os.kill(victim, signal.SIGKILL)
                killed_at.append(done)

        results = ik.solve_batch(targets, executor=client, progress=kill_one)
    assert killed_at[0] < len(targets) / 2
    local = ik.solve_batch(targets)
    assert all(np.array_equal(getattr(results, name), getattr(local, name)) for name in FIELDS)
