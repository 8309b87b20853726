"""The gateways' pipelines and the locator on folders of records, one event a folder."""

from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Literal, NamedTuple

from gateway.offline import RecordedGateway, faults_in, gather_excerpts, gather_reports
from locator.feeder.files import load_feeder
from locator.location.answer import LocatedEvent
from locator.location.engine import EventLocator
from locator.location.sweep.sweeps import LoadModel
from models.classifier import EventClassifier
from waveform.errors import InputError, WavegateError
from waveform.files.records import ChannelChoice, open_record, records_in
from waveform.report import Report
from waveform.transients.excerpt import Excerpt

FilePath = str | PathLike[str]
Method = Literal["fit", "sweep"]
Channels = ChannelChoice | Mapping[str, ChannelChoice]  # for every record, or by the sensor's id


class FolderContents(NamedTuple):
    channels: dict[str, list[str]]  # the names of those that were used, by sensor
    faults: int  # that its records hold


class FolderLocator:
    """Locates events on one feeder. It learns from each folder read."""

    def __init__(
        self,
        feeder: FilePath,
        *,
        method: Method = "fit",
        loads: LoadModel = "impedance",
        channels: Channels | None = None,
        model: FilePath | None = None,
        fault: int = 1,
    ) -> None:
        self.feeder = load_feeder(Path(feeder))
        self.warnings: list[str] = []
        self._engine = EventLocator(self.feeder, method=method, loads=loads)
        self.contents: dict[Path, FolderContents] = {}  # of each folder read
        self._fault = fault
        self.choose_channels(channels or ChannelChoice())
        self._classifier = EventClassifier.load(model)
        self._excerpts: dict[Report, Excerpt] = {}  # by the report that each goes with

    def choose_channels(self, channels: Channels) -> None:
        ids = [sensor.id for sensor in self.feeder.sensors]
        if isinstance(channels, ChannelChoice):
            channels = dict.fromkeys(ids, channels)
        if unknown := sorted(set(channels) - set(ids)):
            raise WavegateError(f'feeder "{self.feeder.name}" has no sensor "{unknown[0]}"')
        self._channels = dict(channels)

    def read(self, folder: FilePath) -> dict[str, Report]:
        """Each sensor's report on the folder's event, as the locator would receive it."""
        sensors = {sensor.id.casefold(): sensor.id for sensor in self.feeder.sensors}
        exact = set(sensors.values())
        gateways = {}
        for name, path in records_in(Path(folder)).items():
            sensor = name if name in exact else sensors.get(name.casefold())
            if sensor is None:
                self.warnings.append(f"{path}: left out, as the feeder has no sensor {name!r}")
                continue
            source = open_record(path, self._channels.get(sensor))
            if source.layout.nominal_hz != self.feeder.frequency_hz:
                raise InputError(
                    path,
                    f"the record is of a {source.layout.nominal_hz:g} Hz network, "
                    f"but the feeder runs at {self.feeder.frequency_hz:g} Hz",
                )
            gateways[sensor] = RecordedGateway(
                source.read(), self.feeder.voltage_kv, self._classifier
            )
            self.warnings += [f"{path}: {warning}" for warning in source.warnings]
        if not gateways:
            raise InputError(
                folder, f"no record is named after a sensor ({', '.join(sorted(exact))})"
            )

        reports, faults = gather_reports(gateways, self._fault), len(faults_in(gateways))
        if not reports and self._fault != 1:
            raise InputError(folder, f"there is no fault {self._fault}; its records hold {faults}")
        if not reports:
            raise InputError(folder, "none of its records shows an event")
        used = {name: [c.name for c in g.record.layout.channels] for name, g in gateways.items()}
        self.contents[Path(folder)] = FolderContents(used, faults)
        excerpts = gather_excerpts(gateways, self._engine.excerpts_wanted(reports))
        self._excerpts |= {reports[sensor]: excerpt for sensor, excerpt in excerpts.items()}
        self._engine.learn(reports, excerpts)
        return reports

    def locate(self, reports: dict[str, Report]) -> LocatedEvent:
        """Locate an event from its reports, and from the excerpts that `read` got with them."""
        excerpts = {name: self._excerpts[r] for name, r in reports.items() if r in self._excerpts}
        return self._engine.locate(reports, excerpts)


def locate(
    feeder: FilePath,
    folders: Iterable[FilePath],
    *,
    method: Method = "fit",
    loads: LoadModel = "impedance",
    channels: Channels | None = None,
    model: FilePath | None = None,
    fault: int = 1,
) -> list[LocatedEvent]:
    """Locate the event of each folder, which holds one record for each sensor, named by its id.

    `loads` says how loads follow the voltage, and is for the sweep alone. `fault` counts the
    faults in a record from 1; records with no fault give their largest event.
    """
    locator = FolderLocator(
        feeder, method=method, loads=loads, channels=channels, model=model, fault=fault
    )
    events = [locator.read(folder) for folder in folders]
    return [locator.locate(reports) for reports in events]
