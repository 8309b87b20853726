"""The simulator against ngspice, on two lines with earth return, capacitance and loads."""

import subprocess
from itertools import combinations

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

from bench.emt.conditions import Conditions
from bench.emt.faults import HighImpedanceFault, IncipientFault, PermanentFault
from bench.emt.simulation import simulate
from bench.emt.switching import CapacitorSwitching
from locator.feeder.model import Feeder, Line, Load, Sensor
from tests.support.waves import totals

OMEGA = 2 * np.pi * 50
CREST_V = 11e3 * np.sqrt(2 / 3)
FEEDER = Feeder(
    name="small",
    frequency_hz=50,
    voltage_kv=11,
    sensors=(Sensor("head", "1", ("1", "2")), Sensor("end", "3", ("2", "3"))),
    lines=(Line("1", "2", 1.0, 1.2, 1.6, 4.2), Line("2", "3", 0.8, 0.5, 1.4, 1.7, c_nf=900.0)),
    loads=(Load("2", 900, 400), Load("3", 1200, 300)),
)
SETTLE_S = 0.04


def feeder_netlist():
    source_ohm = 11**2 / 150 * (1 + 8j) / abs(1 + 8j)
    for number, p in enumerate("abc"):
        yield f"V{p} e{p} 0 SIN(0 {CREST_V} 50 0 0 {90 - 120 * number})"
        yield f"Rs{p} e{p} s{p} {source_ohm.real}"
        yield f"Ls{p} s{p} n1{p} {source_ohm.imag / OMEGA}"
        for load in FEEDER.loads:
            ohm, n = 11e3**2 / complex(load.kw, -load.kvar) / 1e3, load.bus + p
            yield f"Rl{n} n{n} l{n} {ohm.real}"
            yield f"Ll{n} l{n} 0 {ohm.imag / OMEGA}"
    for line in FEEDER.lines:
        near, far = line.ends
        own_x, mutual_x = (2 * line.x_ohm + line.x0_ohm) / 3, (line.x0_ohm - line.x_ohm) / 3
        residual = "+".join(f"i(Vm{far}{p})" for p in "abc")
        for p in "abc":
            n = far + p
            yield f"Vm{n} n{near}{p} m{n} 0"
            yield f"R{n} m{n} r{n} {line.r_ohm}"
            yield f"B{n} r{n} x{n} V={(line.r0_ohm - line.r_ohm) / 3}*({residual})"
            yield f"L{n} x{n} n{n} {own_x / OMEGA}"
            yield from (f"C{n}{bus} n{bus}{p} 0 {line.c_nf / 2}n" for bus in line.ends)
        for p, q in combinations("abc", 2):
            yield f"K{far}{p}{q} L{far}{p} L{far}{q} {mutual_x / own_x}"


CASES = {
    "fault": (
        PermanentFault(bus="2", phases="a", ohm=4, angle_deg=50),
        ["Bf n2a 0 I=v(on)*v(n2a)/4"],
    ),
    "capacitor": (
        CapacitorSwitching(bus="3", phases="a", kvar=300, angle_deg=20),
        [
            f"Bc n3a c I=v(on)*v(n3a,c)/{2e-4 * 11e3**2 / 900e3}",
            f"Cb c 0 {900e3 / 11e3**2 / OMEGA}",
            "Rb c 0 1e9",
        ],
    ),
    "high impedance": (
        HighImpedanceFault(bus="2", ohm=150, positive_pu=0.3, negative_pu=0.45),
        [f"Bh n2a 0 I=v(on)*(uramp(v(n2a)-{0.3 * CREST_V})-uramp(-v(n2a)-{0.45 * CREST_V}))/150"],
    ),
    "arc": (
        IncipientFault(bus="2", ohm=3, arc_v=900, time_constant_s=4e-4, half_cycles=9),
        [  # node g holds the logarithm of the conductance over its first 0.05 S; u is in per unit
            "Ba n2a 0 I=v(on)*v(n2a)/(3+20*exp(-v(g)))",
            "Bu u 0 V=v(n2a)/900/(1+0.15*exp(v(g)))",
            "Bg 0 g I=v(on)*(v(u)*v(u)-1)",
            "Cg g 0 4e-4",
            "Rg g 0 1e6",
        ],
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_waveforms_agree(name, tmp_path):
    event, parts = CASES[name]
    run = simulate(FEEDER, event, Conditions(load_model="series"), cycles=2)
    onset_s = SETTLE_S + run.onset_s
    lines = [
        name,
        *feeder_netlist(),
        *parts,
        f"Von on 0 PWL(0 0 {onset_s} 0 {onset_s + 1e-8} 1)",
        ".options method=trap",
        ".control",
        f"tran 2u {onset_s + 0.041} {SETTLE_S} 2u uic",
        "set wr_singlescale numdgt=12",
        "wrdata out.txt i(Vm2a) v(n3a) v(n3b)",
        "quit",
        ".endc",
        ".end",
    ]
    (tmp_path / "case.cir").write_text("\n".join(lines))
    subprocess.run(["ngspice", "-b", "case.cir"], cwd=tmp_path, check=True, capture_output=True)
    times_s, *theirs = np.loadtxt(tmp_path / "out.txt").T

    edges_s = onset_s + np.arange(2 * run.steps_per_cycle + 1) * run.step_s
    rows = [("head", 3), ("end", 0), ("end", 1)]
    for (sensor, row), reference in zip(rows, theirs, strict=True):
        integral = np.interp(edges_s, times_s, cumulative_trapezoid(reference, times_s, initial=0))
        error = totals(run, sensor)[row] - np.diff(integral) / run.step_s
        share = error.std() / run.superimposed[sensor][row].std()
        print(f"{name}, {sensor} row {row}: {share:.3%} of the event's own RMS")
        assert share < (0.005 if row == 3 else 0.05)  # at this step, ngspice blurs the ringing
