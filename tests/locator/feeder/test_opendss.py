"""A small OpenDSS circuit with one of everything, imported and held against OpenDSS."""

import pytest

from locator.feeder.files import load_feeder
from locator.feeder.opendss import import_opendss
from locator.feeder.tree import Tree
from tests.support.cli import run
from tests.support.opendss import impedance_errors

CIRCUIT = """
clear
new circuit.valley basekv=69 bus1=grid mvasc3=900 mvasc1=800
new transformer.sub buses=[grid bar] conns=[delta wye] kvs=[69 12.47] kvas=[8000 8000] xhl=7
new linecode.three nphases=3 r1=0.3 x1=0.4 r0=0.7 x0=1.3 c1=10 c0=5 units=km
new linecode.one nphases=1 rmatrix=[0.8] xmatrix=[0.9] cmatrix=[6] units=km
new line.first bus1=bar bus2=Mill linecode=three length=2 units=km
new transformer.boost buses=[mill up] kvs=[12.47 12.47] kvas=[5000 5000] xhl=0.5 taps=[1 1.05]
new line.second bus1=end bus2=up linecode=three length=1 units=mi
new line.spur bus1=mill.2 bus2=farm.2 linecode=one length=700 units=m
new line.tie bus1=end bus2=bar switch=yes
open line.tie 1
new transformer.works buses=[end works] conns=[delta wye] kvs=[12.47 0.48] kvas=[500 500] xhl=4
new load.works bus1=works kv=0.48 kw=200 kvar=80
new load.farm bus1=farm.2 phases=1 kv=7.2 kw=60 kvar=20
new load.pump bus1=end.1.3 phases=1 conn=delta kv=12.47 kw=90 kvar=30
new capacitor.bank bus1=end kv=12.47 kvar=450
"""
SWITCHES = """
new line.gate bus1=end bus2=yard switch=yes
new line.back bus1=yard bus2=mill switch=yes enabled=no
new line.spare bus1=farm.2 bus2=yard.2 linecode=one length=500 units=m
new line.away bus1=yard bus2=neighbour switch=yes
new line.bypass bus1=mill bus2=up switch=yes
open line.spare 2
open line.away 1
open line.bypass 1
new capacitor.idle bus1=mill kv=12.47 kvar=300 states=[0]
"""
HOUSE = """
new transformer.pole phases=1 windings=3 buses=[farm.2 drop.1.0 drop.0.2] kvs=[7.2 .12 .12]
new load.house bus1=drop.1.2 phases=1 kv=0.24 kw=8 kvar=2
new generator.hydro bus1=end kv=12.47 kw=100
"""


@pytest.fixture
def master(tmp_path):
    path = tmp_path / "my circuits" / "valley.dss"
    path.parent.mkdir()
    path.write_text(CIRCUIT)
    return path


def test_every_part_arrives_with_the_impedances_of_opendss(master):
    feeder = import_opendss(master).feeder

    assert set(Tree(feeder).buses) == {"grid", "bar", "mill", "up", "end", "farm", "works"}
    assert [line.length_m for line in feeder.lines] == pytest.approx([2000, 1609.34, 700, 0])
    assert [(line.ends, line.switch) for line in feeder.open_lines] == [(("end", "bar"), "open")]
    assert feeder.regulators[0].ratio == (1.05,) * 3
    assert [(load.phases, load.connection) for load in feeder.loads[1:]] == [
        ("b", "wye"),
        ("ac", "delta"),
    ]
    assert feeder.sensors[0].line == ("bar", "mill")
    assert impedance_errors(master, feeder).max() < 0.005


def test_switches_ties_and_banks_that_are_off_are_kept(master):
    master.write_text(CIRCUIT + SWITCHES)

    feeder, notes = import_opendss(master)

    switches = {line.ends: line.switch for line in feeder.lines if line.switch}
    assert switches == {
        ("end", "yard"): "closed",
        ("end", "bar"): "open",
        ("yard", "mill"): "open",
        ("farm", "yard"): "open",
    }
    spare = next(line for line in feeder.lines if line.ends == ("farm", "yard"))
    assert (spare.phases, spare.length_m, spare.r_ohm) == ("b", 500, ((0.4,),))
    assert [tie.bus for tie in feeder.ties] == ["yard"]
    assert [bank.kvar for bank in feeder.capacitors] == [450, 300]
    assert "Bank idle is off" in notes[-2] and "1 open switches were left out" in notes[-1]
    assert feeder.regulators[0].ratio == (1.05,) * 3


def test_what_a_feeder_file_cannot_hold_is_said(master):
    master.write_text(CIRCUIT + HOUSE)

    feeder, notes = import_opendss(master)

    assert (feeder.loads[-1].bus, feeder.loads[-1].phases, feeder.loads[-1].kw) == ("farm", "b", 8)
    assert "secondary" in notes[1] and "generators" in notes[2]


def test_the_command_writes_a_file_once_with_sensors_and_coordinates(master, tmp_path):
    output = tmp_path / "valley.toml"
    (master.parent / "BusCoords.csv").write_text("bar,0,0\nmill,3,4\n")
    command = ("feeder", "import", master, "-o", output, "--sensor", "END")

    first, second = run(*command), run(*command)

    feeder = load_feeder(output)
    assert (first.exit_code, second.exit_code, run(*command, "--force").exit_code) == (0, 2, 0)
    assert feeder.sensors[1].line == ("up", "end")
    assert [(bus.id, bus.x, bus.y) for bus in feeder.coordinates] == [("bar", 0, 0), ("mill", 3, 4)]
    assert run("feeder", "import", master, "--sensor", "end").stdout == output.read_text()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "defines no circuit"),
        ("new circuit.bare", "has no lines"),
        (CIRCUIT + "redirect gone.dss", "gone.dss"),
        (CIRCUIT.replace("open line.tie 1", ""), "loop"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_circuit_gets_one_sentence(master, text, cause):
    master.write_text(text)

    result = run("feeder", "import", master)

    assert (result.exit_code, result.stdout) == (2, "")
    assert str(master) in result.stderr and cause in result.stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252"])
def test_a_script_saved_on_windows_reads_the_same(master, encoding):
    clean = import_opendss(master).feeder
    master.write_bytes(("! Süd" + CIRCUIT).replace("\n", "\r\n").encode(encoding))

    assert import_opendss(master).feeder == clean
