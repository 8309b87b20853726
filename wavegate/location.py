"""The gateways' pipelines and the locator on folders of records, one event a folder."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Literal

from gateway.offline import RecordedGateway, gather_excerpts, gather_reports
from locator.feeder.files import load_feeder
from locator.location.answer import LocatedEvent
from locator.location.engine import EventLocator
from locator.location.sweep.sweeps import LoadModel
from models.classifier import EventClassifier
from waveform.errors import InputError
from waveform.files.records import ChannelChoice, open_record, records_in
from waveform.report import Report
from waveform.transients.excerpt import Excerpt

FilePath = str | PathLike[str]
Method = Literal["fit", "sweep"]


class FolderLocator:
    """Locates events on one feeder. With no impedance model, it learns from each folder read."""

    def __init__(
        self,
        feeder: FilePath,
        *,
        method: Method = "fit",
        loads: LoadModel = "impedance",
        channels: ChannelChoice | None = None,
        model: FilePath | None = None,
    ) -> None:
        self.feeder = load_feeder(Path(feeder))
        self.warnings: list[str] = []
        self._engine = EventLocator(self.feeder, method=method, loads=loads)
        self._channels = channels or ChannelChoice()
        self._classifier = EventClassifier.load(model)
        self._excerpts: dict[Report, Excerpt] = {}  # by the report that each goes with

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
            source = open_record(path, self._channels)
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

        reports = gather_reports(gateways)
        if not reports:
            raise InputError(folder, "none of its records shows an event")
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
    channels: ChannelChoice | None = None,
    model: FilePath | None = None,
) -> list[LocatedEvent]:
    """Locate the event of each folder, which holds one record for each sensor, named by its id.

    `loads` says how loads follow the voltage, and is for the sweep alone.
    """
    locator = FolderLocator(feeder, method=method, loads=loads, channels=channels, model=model)
    events = [locator.read(folder) for folder in folders]
    return [locator.locate(reports) for reports in events]
