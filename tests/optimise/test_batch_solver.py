import pickle

import numpy as np
import pytest
from scipy import optimize, sparse

import cosim
from cosim.optimise.batch import library, solver

KINDS = ("plain", "degenerate", "badly scaled", "quadratic", "coupled")


def problems(seed, kind, count=11):
    """Built around a known optimum: its x, multipliers and reduced costs fix b and the costs."""
    rng = np.random.default_rng(seed)
    height, width = rng.integers(3, 16), rng.integers(16, 40)
    pattern = rng.random((height, width)) < 0.2
    pattern[:, 0] = True  # a long column, where there are many rows
    a = rng.normal(size=(count, height, width)) * pattern
    if kind == "degenerate":
        pattern[1] = pattern[0]
        a[:, 1] = 2 * a[:, 0]
    x, state = rng.normal(size=(count, width)), rng.integers(0, 6, (count, width))
    at_low, at_high, fixed = state <= 1, state == 2, state == 3
    gaps = np.where(
        rng.random((2, count, width)) < 0.4, np.inf, rng.uniform(0.1, 3, (2, count, width))
    )
    low = np.where(at_low | fixed, x, x - gaps[0])
    high = np.where(at_high | fixed, x, x + gaps[1])
    reduced = rng.uniform(0.1, 2, x.shape) * (1.0 * at_low - at_high + fixed)
    if kind == "degenerate":
        reduced *= rng.random(x.shape) < 0.5
    square = rng.uniform(0, 2, x.shape) * (rng.random(x.shape) < 0.5) * (kind in KINDS[3:])
    pairs = np.array([(n, n + 1) for n in range(0, 9 * (kind == "coupled"))], dtype=int).reshape(
        -1, 2
    )
    coupling = rng.normal(size=(count, len(pairs)))
    bent = np.zeros(x.shape)
    for n, (i, j) in enumerate(pairs):
        square[:, [i, j]] += abs(coupling[:, [n]])
        bent[:, [i, j]] += coupling[:, [n]] * x[:, [j, i]]
    cost = (
        np.einsum("pij,pi->pj", a, rng.normal(size=(count, height))) + reduced - square * x - bent
    )
    if kind == "badly scaled":
        by_row, by_column = 10 ** rng.uniform(-3, 3, height), 10 ** rng.uniform(-3, 3, width)
        a = a * by_row[:, np.newaxis] * by_column
        x, low, high = x / by_column, low / by_column, high / by_column
        cost = cost * by_column * 10 ** rng.uniform(-6, 6)
    rows, columns = np.nonzero(pattern)
    b = np.einsum("pij,pj->pi", a, x)
    given = {
        "a": a[:, rows, columns],
        "b": b,
        "cost": cost,
        "square": square,
        "low": low,
        "high": high,
        "coupling": coupling,
    }
    return ((height, width), rows, columns, pairs), given, x, a


def objective(pattern, given, x):
    products = x[:, pattern[3][:, 0]] * x[:, pattern[3][:, 1]]
    return ((given["cost"] + given["square"] * x / 2) * x).sum(1) + (
        given["coupling"] * products
    ).sum(1)


@pytest.mark.parametrize("kind", KINDS)
def test_it_finds_the_known_optimum(kind):
    own = []
    for seed in range(20):
        pattern, given, best, a = problems(seed, kind)
        found = cosim.BatchSolver(*pattern).solve(**given)
        np.testing.assert_allclose(
            objective(pattern, given, found.x), objective(pattern, given, best), rtol=1e-5
        )
        missed = abs(np.einsum("pij,pj->pi", a, found.x) - given["b"])
        assert (missed <= 1e-5 * np.einsum("pij,pj->pi", abs(a), abs(best))).all()
        assert ((given["low"] <= found.x) & (found.x <= given["high"])).all()
        own += list(found.iterations >= 0)
    assert np.mean(own) > 0.9  # or this would test the fallback


@pytest.mark.parametrize("kind", KINDS)
def test_its_plain_twin_agrees(kind, monkeypatch):
    pattern, given, *_ = problems(0, kind, 4)
    fast = cosim.BatchSolver(*pattern).solve(**given)
    monkeypatch.setattr(solver, "analyse", lambda *_: None)
    plain = cosim.BatchSolver(*pattern).solve(**given)
    assert (plain.iterations == -1).all()
    np.testing.assert_allclose(
        objective(pattern, given, fast.x), objective(pattern, given, plain.x), rtol=1e-5
    )


@pytest.mark.parametrize("kind", KINDS)
def test_no_result_depends_on_neighbours_threads_or_instructions(kind, monkeypatch):
    monkeypatch.setattr(library, "_THREAD_WORK", 1)
    pattern, given, *_ = problems(3, kind, 19)
    start = [np.roll(own, 1, axis=0) for own in cosim.BatchSolver(*pattern).solve(**given)[:2]]
    alone = [
        cosim.BatchSolver(*pattern)
        .solve(**{k: v[n] for k, v in given.items()}, start=[own[n] for own in start])
        .x[0]
        for n in range(19)
    ]
    for name in library.instruction_sets():
        monkeypatch.setenv("COSIM_INSTRUCTIONS", name)
        batch = pickle.loads(pickle.dumps(cosim.BatchSolver(*pattern)))
        batch.threads = 3
        found = batch.solve(**given, start=start, order=np.random.default_rng(1).permutation(19))
        np.testing.assert_array_equal(found.x, alone)


@pytest.mark.parametrize("seed", range(10))
def test_a_problem_without_an_optimum_is_nan_and_spoils_no_other(seed):
    pattern, given, _, a = problems(seed, "plain")
    sound = cosim.BatchSolver(*pattern).solve(**given).x
    rng = np.random.default_rng(seed)
    given["b"][1:4] += rng.normal(size=given["b"][1:4].shape) * 30  # mostly infeasible
    given["cost"][4:6] = rng.normal(size=given["cost"][4:6].shape)  # mostly unbounded
    given["cost"][6, 2], given["low"][7, 1], given["high"][7, 1] = np.nan, 2, 1
    found = cosim.BatchSolver(*pattern).solve(**given)
    np.testing.assert_array_equal(found.x[[0, 8, 9, 10]], sound[[0, 8, 9, 10]])
    assert np.isnan(found.x[6:8]).all()
    for n in range(1, 6):
        bounds = np.column_stack([given["low"][n], given["high"][n]])
        other = optimize.linprog(
            given["cost"][n], A_eq=sparse.csr_array(a[n]), b_eq=given["b"][n], bounds=bounds
        )
        assert found.x[n] @ given["cost"][n] == pytest.approx(
            other.fun if other.success else np.nan, rel=1e-5, nan_ok=True
        )


def test_a_good_start_saves_iterations_and_a_wild_one_does_no_harm():
    pattern, given, best, _ = problems(5, "quadratic")
    batch = cosim.BatchSolver(*pattern)
    cold = batch.solve(**given)
    assert batch.solve(**given, start=cold[:2]).iterations.sum() < 0.7 * cold.iterations.sum()
    wild = batch.solve(**given, start=(cold.x * np.nan, cold.y * 1e12))
    np.testing.assert_allclose(
        objective(pattern, given, wild.x), objective(pattern, given, best), rtol=1e-5
    )


def test_bounds_alone_make_a_problem():
    found = cosim.BatchSolver((0, 2), [], []).solve([], [], [[-4, 1], [2, -1]], [2, 0], -1, [5, 3])
    np.testing.assert_allclose(found.x, [[2, -1], [-1, 3]], atol=2e-3)


def test_wrong_shapes_are_refused():
    with pytest.raises(ValueError, match="outside the shape"):
        cosim.BatchSolver((1, 2), [0], [2])
    with pytest.raises(ValueError, match="a place of its own"):
        cosim.BatchSolver((1, 2), [0, 0], [1, 1])
    with pytest.raises(ValueError, match="one row, or 3"):
        cosim.BatchSolver((1, 2), [0], [1]).solve([[1], [1]], [[1], [2], [3]], 1, low=0)
