"""The IEEE test feeders, imported and held against OpenDSS's own solution."""

import numpy as np
import pytest

from bench.studies.trials.location import report_at_onset
from locator.feeder.opendss import import_opendss
from locator.feeder.tree import Tree
from locator.location.engine import EventLocator
from locator.location.zone import Zone
from tests.support.opendss import OpenDssNetwork, impedance_errors

MASTERS = {
    13: "13Bus/IEEE13Nodeckt.dss",
    34: "34Bus/ieee34Mod1.dss",
    123: "123Bus/IEEE123Master.dss",
}


def master(reference_data, size):
    return reference_data / "records/opendss" / MASTERS[size]


@pytest.mark.parametrize(("size", "buses", "loads"), [(13, 16, 15), (34, 37, 68), (123, 132, 91)])
def test_an_imported_feeder_has_the_impedances_of_opendss(reference_data, size, buses, loads):
    feeder = import_opendss(master(reference_data, size)).feeder

    errors = impedance_errors(master(reference_data, size), feeder)

    print(f"{size}: worst impedance error {errors.max():.3%} over {errors.size} buses")
    assert (len(Tree(feeder).buses), len(feeder.loads)) == (buses, loads)
    assert len(feeder.coordinates) > 0.9 * buses
    assert errors.max() < 0.01


def test_faults_on_the_123_node_feeder_are_located(reference_data):
    path, rng = master(reference_data, 123), np.random.default_rng(0)
    feeder = import_opendss(path, sensor_buses=["30", "51", "66", "83", "95", "114"]).feeder
    network, locator, tree = OpenDssNetwork(path, feeder), EventLocator(feeder), Tree(feeder)
    seen_at = Zone(tree, feeder.sensors).seen_at
    buses = [load.bus for load in feeder.loads]

    right, listed = [], []
    for bus in dict.fromkeys(buses):
        phases = "".join(
            sorted(rng.permutation(list(tree.phases[bus]))[: rng.choice([1, 1, 2, 3])])
        )
        records = network.fault_records(bus, phases, rng.uniform(0.1, 5), rng)
        answer = locator.locate(
            {k: report_at_onset(r, "permanent_fault") for k, r in records.items()}
        )
        right.append(seen_at.get(answer.bus) == seen_at[bus] and answer.phases == phases)
        listed.append(bus in [candidate.bus for candidate in answer.candidates])

    print(f"{sum(right)} right and {sum(listed)} among the candidates, of {len(right)}")
    assert np.mean(right) >= 0.95
    assert np.mean(listed) >= 0.95
