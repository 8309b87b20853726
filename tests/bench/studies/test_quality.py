"""The studies run, and our figures are no worse than the published ones."""

from bench.studies import modes, phasors, resonance


def test_phasors():
    estimators, sags, steady = phasors.run(seed=0, quick=True)
    for published, *ours in estimators.rows[:3], estimators.rows[3:]:
        assert all(row[2] <= published[2] and row[3] <= published[3] for row in ours)
    assert [row[1:3] for row in sags.rows] == [(100, 100)] * 2
    target, *measured = steady.rows
    assert all(row[k] <= target[k] for row in measured for k in (2, 3, 4))


def test_resonance():
    published, anywhere, quiet, drift = resonance.run(seed=0, quick=True)
    assert all(float(row[3]) >= 99.1 and row[5] <= 600 for row in published.rows)
    assert all(row[1] == 100 and row[2] <= 600 for row in anywhere.rows)
    assert all(row[2:] == (0, 0) for row in quiet.rows)
    assert float(drift.rows[1][1]) < 1e-14


def test_modes():
    for table in modes.run(seed=0, quick=True):
        damping_errors = {row[:2]: row[3] for row in table.rows}
        for (case, method), percent in damping_errors.items():
            if method == "published":
                assert damping_errors[case, "ours"] <= percent
