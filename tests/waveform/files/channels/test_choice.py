# ruff: noqa: RUF001

import click
import numpy as np
import pytest
from click.testing import CliRunner

from tests.support.recorder import channel_lines, config_text, data_rows, save, supply
from waveform.errors import InputError
from waveform.files.channels.phase_sets import find_sets
from waveform.files.recording import FileTrace
from waveform.files.records import ChannelChoice, open_record
from wavegate.cli.channels import channel_options

TIMES_S = np.arange(400) / 1000


@pytest.mark.parametrize(
    ("unit", "phases", "others"),
    [
        ("A", "IA,IB,IC", "IN,IG,IR,3I0,I1,I2,IA RMS,IA_MAG,Idiff A"),
        ("kV", "VA(kV),VB(kV),VC(kV)", "VS(kV),VDC,V1,V0,VX,Vbat"),
        ("A", "IAW,IBW,ICW", "IGW"),
        ("kV", "VAY_kV,VBY_kV,VCY_kV", "VDC1"),
        ("A", "IA_A,IB_A,IC_A", "IN_A"),
        ("A", "F1-IA,F2-IB,F3-IC", "F4-IG,SRC 1 Ia Mag"),
        ("V", "uL1,uL2,uL3", "uen,U4,Usync"),
        ("V", "UL1E,UL2E,UL3E", "UNE"),
        ("V", "U L1-N,U L2-N,U L3-N", "U N"),
        ("A", "MPI3p1:I A,MPI3p1:I B,MPI3p1:I C", "MPI3p1:IN"),
        ("A", "LINE1_A_IL1,LINE1_A_IL2,LINE1_A_IL3", "LINE1_A_IN"),
        ("V", "VAN,VBN,VCN", "VN,V Checksync"),
        ("A", "IA-1,IB-1,IC-1", "IN-1,IA-DIFF,IA-BIAS"),
        ("A", "Line 2 IR,Line 2 IY,Line 2 IB", "Line 2 IN"),
        ("V", "U_R,U_S,U_T", "U_0"),
        ("A", "IU,IV,IW", "Io"),
        ("Amps", "Phase A Current,Phase B Current,Phase C Current", "Neutral Current"),
        ("A", "Bay 1 Current A,Bay 1 Current B,Bay 1 Current C", "Bay 1 Current N"),
        ("", "Voltage L1,Voltage L2,Voltage L3", "Temperature"),
        ("V", "Tensão fase A,Tensão fase B,Tensão fase C", "Tensão neutro"),
        ("A", "保护A相电流,保护B相电流,保护C相电流", "零序电流"),
        ("кВ", "Uа 1СШ,Uв 1СШ,Uс 1СШ", "3Uо 1СШ"),
        ("А", "Ток фазы А,Ток фазы В,Ток фазы С", "Ток 3I0"),
        ("A", "TCTR1.AmpSv.phsA,TCTR2.AmpSv.phsB,TCTR3.AmpSv.phsC", "TCTR4.AmpSv.neut"),
        ("A", "DC Road IA,DC Road IB,DC Road IC", "DC Road IN"),
        ("A", "I1A,I1B,I1C", "I1N"),
        ("A", "I1 A,I1 B,I1 C", "I1 N"),
        ("A", "I1 A,I2 A,I3 A", "I4 A"),
        ("", "I1_A,I2_A,I3_A", "I0_A"),
        ("A", "Victoria A,Victoria B,Victoria C", "Victoria N"),
        ("V", "V1 A,V1 B,V1 C", "V1 N"),
        ("V", "UL12,UL23,UL31", "U0"),
        ("V", "U L1-L2,U L2-L3,U L3-L1", "U0"),
        ("V", "Va-b,Vb-c,Vc-a", "Vn"),
    ],
)
def test_phases_are_found_in_any_order_and_nothing_else(unit, phases, others):
    names = [*others.split(","), *phases.split(",")[::-1]]
    (found,) = find_sets([FileTrace(name, unit) for name in names])
    assert [member.name for member in found.members] == phases.split(",")
    assert not found.is_guessed


def test_the_phase_field_serves_where_names_say_nothing():
    (found,) = find_sets([FileTrace(f"CH{n}", "V", phase) for n, phase in enumerate("NCAB")])
    assert found.indices == [2, 3, 1]


def test_interleaved_bays_stay_apart():
    found = find_sets([FileTrace(f"I{phase}{winding}", "A") for phase in "ABC" for winding in "WX"])
    assert [phase_set.indices for phase_set in found] == [[0, 2, 4], [1, 3, 5]]


def record_of(folder, named_values):
    names = list(named_values)
    channels = channel_lines(names, ["V" if "V" in name else "A" for name in names])
    rows = data_rows(TIMES_S, np.array(list(named_values.values())))
    return save(folder, config_text([(1000, 400)], channels=channels), rows)


@pytest.fixture
def substation(tmp_path):
    voltages, currents = np.split(supply(TIMES_S), 2)
    noise = np.random.default_rng(0).normal(size=currents.shape)
    sets = {
        "Spare V": noise,
        "Bus V": voltages,
        "Spare I": noise,
        "East I": 3 * currents,
        "West I": currents * np.where(TIMES_S > 0.2, 2.5, 1),
    }
    return record_of(
        tmp_path, {n + p: rows[k] for n, rows in sets.items() for k, p in enumerate("ABC")}
    )


@pytest.mark.parametrize(
    ("choice", "expected"),
    [
        (ChannelChoice(), "Bus VA,Bus VB,Bus VC,West IA,West IB,West IC"),
        (ChannelChoice(bay="east"), "Bus VA,Bus VB,Bus VC,East IA,East IB,East IC"),
        (ChannelChoice(bay="2", voltages=("none",)), "East IA,East IB,East IC"),
        (ChannelChoice(voltages=("5",), currents=("east ib",)), "Bus VB,East IB"),
        (ChannelChoice(voltages=("6", "5", "4"), currents=("none",)), "Bus VC,Bus VB,Bus VA"),
    ],
)
def test_the_eventful_bay_is_used_unless_another_is_chosen(substation, choice, expected):
    channels = open_record(substation, choice).layout.channels
    assert ",".join(channel.name for channel in channels) == expected


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        (ChannelChoice(bay="north"), "no bay 'north'; its bays are 1 'Spare I', 2 'East I'"),
        (ChannelChoice(currents=("IA",)), "several channels match 'IA'"),
        (ChannelChoice(currents=("Bus VA",)), "it is no current"),
    ],
)
def test_a_choice_that_does_not_fit_is_explained(substation, choice, message):
    with pytest.raises(InputError, match=message):
        open_record(substation, choice)


@pytest.mark.parametrize("pairs", [("AB", "BC", "CA"), ("AB", "CB")])
def test_line_voltages_become_phase_voltages(tmp_path, pairs):
    phases = dict(zip("ABC", supply(TIMES_S)[:3] / 2, strict=True))
    record = open_record(record_of(tmp_path, {f"V{a}{b}": phases[a] - phases[b] for a, b in pairs}))
    np.testing.assert_allclose(record.read().samples, list(phases.values()), atol=0.5)
    assert "line to line" in record.warnings[0]


def test_dead_inputs_load_with_a_warning(tmp_path):
    record = open_record(record_of(tmp_path, {f"I{phase}": 0 * TIMES_S for phase in "ABC"}))
    assert not record.read().samples.any()
    assert "no signal" in record.warnings[0]


def test_the_flags_make_a_choice():
    seen = []

    @click.command()
    @channel_options
    def command(choice):
        seen.append(choice)

    CliRunner().invoke(command, ["--bay", "2", "--currents", "I 1, I 2"])
    assert seen == [ChannelChoice("2", (), ("I 1", "I 2"))]
