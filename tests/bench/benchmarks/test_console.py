from bench.benchmarks import console


def test_the_benchmark_measures_requests_that_find_what_they_say(monkeypatch, tmp_path):
    monkeypatch.setattr(console, "_REPEATS", 1)
    monkeypatch.setattr("bench.benchmarks.history._DISTINCT", 500)
    table = console._measure("SQLite", str(tmp_path / "locator.db"), 2_000)
    found = {what: rows for what, rows, *_ in table.rows}
    assert found["newest"] == found["a page a year back"] == found["the busy bus, kind"] == 50
    assert {rows for what, rows in found.items() if what.startswith("no match")} == {0}
