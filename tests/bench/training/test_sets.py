import json
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from bench.benchmarks import classifier as classifier_benchmark
from bench.studies import classification
from bench.training.recorded import LabelledEvent, folds_by_runs, read_labelled
from bench.training.sets import recorded_set, simulated_sets
from models.classifier import GATEWAY_MODEL
from models.gateway_features import GATEWAY_SHAPE
from models.network import TfliteNetwork
from tests.support.events import FIVE_KINDS, records_of
from waveform.errors import InputError
from waveform.files.comtrade.writer import write_comtrade
from waveform.files.labels import LABELS_NAME, Labels, RecordLabel, read_labels
from waveform.timebase import to_datetime
from wavegate.cli import cli


@pytest.fixture
def folder(tmp_path):
    for name, event in zip(("8", "9", "10", "11", "12"), FIVE_KINDS, strict=True):
        write_comtrade(tmp_path / f"{name}.cfg", records_of(event)["head"])
    return tmp_path


@pytest.fixture(scope="module")
def network():
    return TfliteNetwork.load(GATEWAY_MODEL, GATEWAY_SHAPE)


def test_the_shipped_model_fits_today_s_features_on_fresh_feeders(network):
    examples, _ = simulated_sets(seed=2026, events=12, jobs=1, progress=print)
    assert examples.truths.any(axis=0).sum() > 10
    assert examples.possible[examples.truths].mean() > 0.95
    assert examples.judged_by(network).accuracy > 0.9


def test_labelled_records_become_examples_in_runs(folder, network):
    labels = {
        "10": RecordLabel("incipient_fault", group="storm"),
        "11": RecordLabel("high_impedance_fault", group="storm"),
        "12": RecordLabel(None),
        "8": RecordLabel("capacitor_switching"),
        "9": RecordLabel("load_switching", category="load_switching"),
    }
    (folder / LABELS_NAME).write_bytes(Labels(labels).encode())
    events = read_labelled(folder, pytest.fail)
    assert [event.categories for event in events] == [(event.kind,) for event in FIVE_KINDS[:4]]
    assert folds_by_runs(events, 3) == [0, 1, 2, 2]
    examples = recorded_set(0, events)
    assert len(np.unique(examples.codes, axis=0)) > 100
    assert examples.judged_by(network).accuracy > 0.8


def test_neighbours_of_one_kind_stay_in_one_fold_unless_the_labels_group_them():
    def folds(kinds, groups):
        pairs = zip(kinds, groups, strict=True)
        events = [LabelledEvent(None, None, kind, Path(), group) for kind, group in pairs]
        return folds_by_runs(events, 4)

    assert folds("iipppppi", [None] * 8) == [0, 0, 2, 2, 2, 2, 2, 3]
    assert folds("pppp", "abca") == [1, 2, 3, 1]


def test_a_label_with_no_event_at_its_onset_is_left_out_with_a_warning(folder):
    start = to_datetime(records_of(FIVE_KINDS[0])["head"].start_ns)
    labels = {
        "8": RecordLabel("capacitor_switching", onset=start),
        "9": RecordLabel("load_switching"),
    }
    (folder / LABELS_NAME).write_bytes(Labels(labels).encode())
    warnings = []
    assert len(read_labelled(folder, warnings.append)) == 1
    assert "8.cfg" in warnings[0]


def test_a_plain_table_of_labels_is_read_however_it_was_saved(tmp_path):
    table = json.dumps({"1": {"kind": "unknown", "remark": "a bird"}})
    (tmp_path / "truth.json").write_text(table, encoding="utf-16")
    assert read_labels(tmp_path) == Labels({"1": RecordLabel("unknown")})


def test_a_label_gives_a_category_or_leaves_those_of_its_kind_open(tmp_path):
    table = {"1": {"category": "inrush"}, "2": {"kind": "permanent_fault"}, "3": {"kind": None}}
    (tmp_path / LABELS_NAME).write_text(json.dumps(table))
    labels = read_labels(tmp_path)
    assert [label.categories for label in labels.records.values()] == [
        ("inrush",),
        ("short_circuit", "earth_fault", "open_conductor"),
        (),
    ]
    assert json.loads(labels.encode())["records"]["1"] == {"kind": "unknown", "category": "inrush"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "labels.json"),
        ("{", "labels.json"),
        ('{"version": 2, "records": 5}', "version 2"),
        ('{"8": {"kind": "bird"}}', "record '8'.*the kinds are"),
        ('{"8": {"category": "bird"}}', "record '8'.*the categories are"),
        ('{"8": {"kind": "unknown", "category": "earth_fault"}}', "of the kind permanent_fault"),
        ('{"../8": {"kind": "unknown"}}', "no such record"),
        ("{}", "none of its records"),
    ],
)
def test_bad_labels_are_explained(folder, text, message):
    if text is not None:
        (folder / LABELS_NAME).write_text(text)
    with pytest.raises(InputError, match=message):
        read_labelled(folder, print)


def test_training_without_tensorflow_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "tensorflow", None)
    result = CliRunner().invoke(cli, ["train", "--out", str(tmp_path)])
    assert result.exit_code == 2
    assert "wavegate[train]" in result.stderr


def test_the_study_gets_most_events_right_in_every_setting():
    figures, confusion, others = classification.run(seed=0, quick=True)
    assert [row[2] > 90 for row in figures.rows] == [True] * 4
    assert sum(sum(row[1:]) for row in confusion.rows) == 12
    in_training = [row for row in others.rows if row[1] == "yes"]
    assert sum(row[2] for row in in_training) > 4
    assert sum(row[4] for row in in_training) == 0


def test_the_benchmark_finds_both_models_within_their_size():
    (table,) = classifier_benchmark.run(quick=True)
    assert all(0 < row[1] <= 500 for row in table.rows)
