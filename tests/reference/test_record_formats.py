"""Other people's COMTRADE files, against the facts that come with them and a second reader."""

import json
import shutil

import comtrade
import numpy as np
import pytest

from waveform.errors import InputError
from waveform.files.comtrade.reader import read_comtrade
from waveform.files.records import open_record
from waveform.files.sources import on_disk


@pytest.fixture
def formats(reference_data):
    return reference_data / "records" / "comtrade-formats"


def paired(formats, folder, config, data):
    shutil.copyfile(formats / data, folder / "a.dat")
    return shutil.copyfile(formats / config, folder / "a.cfg")


def test_every_sample_gives_its_stated_facts(formats):
    facts = json.loads((formats / "facts.json").read_text(encoding="utf-8"))["records"]
    for name, fact in facts.items():
        recording = read_comtrade(on_disk(formats / name))
        assert recording.axis.intervals + 1 == fact["samples"], name
        assert len(recording.traces) == fact["analog"], name
        assert recording.traces[0].name == fact["first_channel"], name
        # The facts are as stored; we give primary values.
        ratio = {"IA": 933, "220kV母线_Ua": 127_017 / 57.735}.get(fact["first_channel"], 1)
        values = next(recording.values([0]))[0, :3] / ratio
        np.testing.assert_allclose(values, fact["first_values"], rtol=1e-5, err_msg=name)
    assert len(facts) == 8


def test_a_file_with_no_waveform_is_refused_with_its_cause(formats):
    with pytest.raises(InputError, match="no phase voltage or current"):
        open_record(formats / "sample_float32.cff")


@pytest.mark.parametrize("config", ["sample_ascii_utf-8.cfg", "sample_sub_char.cfg"])
def test_other_spellings_of_one_config(formats, tmp_path, config):
    record = open_record(paired(formats, tmp_path, config, "sample_ascii.dat")).read()
    clean = open_record(formats / "sample_ascii.cfg").read()
    np.testing.assert_array_equal(record.samples, clean.samples)


@pytest.mark.parametrize(("stem", "first"), [("sample_ascii", 1), ("sample_bin", 0)])
def test_missing_values(formats, tmp_path, stem, first):
    record = open_record(paired(formats, tmp_path, f"{stem}.cfg", f"{stem}_missing.dat")).read()
    assert np.argwhere(np.isnan(record.samples)).tolist() == [[n, first + n] for n in range(3)]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("275kv-reclose/test1.cfg", "utf-8"),
        ("float32/Comtrade1.cfg", "utf-8"),
        ("gbk-multirate/xtz.cfg", "gbk"),
        ("ge850-steady/real_1999_bin.cfg", "utf-8"),
        ("wisp/3.cfg", "utf-8"),
    ],
)
def test_real_records_agree_with_the_comtrade_package(reference_data, name, encoding):
    path = reference_data / "records" / "comtrade" / name
    theirs = comtrade.load(str(path), encoding=encoding)
    ours = np.concatenate(list(read_comtrade(on_disk(path)).values(range(8))), axis=1)
    for row, channel in enumerate(theirs.cfg.analog_channels[:8]):
        ratio = channel.primary / channel.secondary if channel.pors.upper() == "S" else 1
        np.testing.assert_allclose(ours[row], np.array(theirs.analog[row]) * ratio, rtol=1e-5)


def test_real_records_are_read_whole(reference_data):
    folder = reference_data / "records" / "comtrade"
    truths = json.loads((folder / "truth.json").read_text(encoding="utf-8"))
    counts = {name: open_record(folder / name).sample_count for name in truths}
    assert counts == {name: truth["samples"] for name, truth in truths.items()}
