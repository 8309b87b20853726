"""Prints what this wavegate offers to programs and files, as one sentence for each fact.

It knows only the names that must stay, and reaches all else from them: a message by its tag, a
file's keys by the type that an entry point takes. `needs` lists what a caller cannot leave out.
"""

import dataclasses
import gc
import importlib
import importlib.metadata
import inspect
import json
import pkgutil
import re
import sys
import tempfile
import typing
from collections import defaultdict
from pathlib import Path

import click
import msgspec
from prometheus_client.metrics import MetricWrapperBase

import waveform
import wavegate
from gateway.pipeline import Pipeline
from gateway.service import run_gateway
from locator.location.engine import EventLocator
from locator.service import Locator
from wavegate.cli import cli

ENTRY_POINTS = {
    "calibration.calibrator": "Calibrator",
    "firmware_interface.acquisition": "Acquisition",
    "gateway.pipeline": "Pipeline",
    "gateway.service": "run_gateway check_gateway",
    "locator.location.engine": "EventLocator",
    "locator.service": "Locator",
    "models.classifier": "EventClassifier GATEWAY_MODEL",
    "waveform.report": "Report EventEnd make_report",
    "waveform.signals": "Channel Layout Block Record THREE_PHASE",
}
# Callers read these and never build them, so a new field may go anywhere.
RESULTS = "Analysis", "CurveEvent", "LocatedEvent", "ModeAnalysis"

offers, needs = defaultdict(set), {}


def add_command(path, command):
    offers["commands"].add(path)
    context = click.Context(command)
    arguments = [p for p in command.params if isinstance(p, click.Argument)]
    needs[path] = []
    for parameter in command.params:
        names = parameter.opts + parameter.secondary_opts
        if parameter in arguments:
            names = [f"argument {arguments.index(parameter)}"]
        traits = [f"takes {choice}" for choice in getattr(parameter.type, "choices", ())]
        traits.append("is a switch" if getattr(parameter, "is_flag", False) else "takes a value")
        if parameter.multiple or parameter.nargs == -1:
            traits.append("repeats")
        offers["commands"].update(f"{path} {name} {trait}" for name in names for trait in traits)
        if parameter.required:
            needs[path].append(max(names, key=len))
    if isinstance(command, click.Group):
        for name in command.list_commands(context):
            add_command(f"{path} {name}", command.get_command(context, name))


def add_call(path, function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # a built-in constructor
        return
    needs[path] = []
    for position, p in enumerate(parameters):
        if p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
            continue
        if p.kind != p.POSITIONAL_ONLY:
            offers["names"].add(f"{path} takes {p.name}")
        if p.kind != p.KEYWORD_ONLY:
            offers["names"].add(f"{path} takes {p.name} at {position}")
        if p.default is p.empty:
            needs[path].append(p.name)


def add_name(module, name):
    path = f"{module}.{name}"
    try:
        value = getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError):
        return  # the comparison names it
    offers["names"].add(path)
    if callable(value) and name not in RESULTS:
        add_call(path, value)
    if not inspect.isclass(value):
        return
    if issubclass(value, wavegate.WavegateError):
        offers["names"].add(f"{path} is a WavegateError")
    fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
    for member in {*dir(value), *(field.name for field in fields)}:
        if not member.startswith("_") or member in ("__enter__", "__exit__"):
            offers["names"].add(f"{path}.{member}")
            if not member.startswith("_") and inspect.isroutine(getattr(value, member, None)):
                add_call(f"{path}.{member}", getattr(value, member))


def add_shape(group, path, shape):
    """Class names are left out, as nothing stored or sent holds them."""
    kinds = msgspec.inspect
    match shape:
        case kinds.Metadata():
            add_shape(group, path, shape.type)
        case kinds.UnionType():
            for choice in shape.types:
                add_shape(group, path, choice)
        case kinds.LiteralType() | kinds.EnumType():
            values = getattr(shape, "values", None) or [member.value for member in shape.cls]
            offers[group].update(f"{path} may be {value!r}" for value in values)
        case kinds.CollectionType():
            add_shape(group, f"{path}[]", shape.item_type)
        case kinds.TupleType():
            for position, item in enumerate(shape.item_types):
                add_shape(group, f"{path}[{position}]", item)
        case kinds.DictType():
            add_shape(group, f"{path}.*", shape.value_type)
        case kinds.StructType() | kinds.DataclassType() | kinds.NamedTupleType():
            add_fields(group, path, shape)
        case _:
            offers[group].add(f"{path} may be of {type(shape).__name__}")


def add_fields(group, path, shape):
    if getattr(shape, "tag", None):
        path += f"<{shape.tag_field}={shape.tag}>"
    is_array = getattr(shape, "array_like", isinstance(shape, msgspec.inspect.NamedTupleType))
    names = [
        f"{position}:{field.name}" if is_array else field.encode_name
        for position, field in enumerate(shape.fields)
    ]
    for name, field in zip(names, shape.fields, strict=True):
        add_shape(group, f"{path}.{name}", field.type)
    if group != "results":
        needs[path] = [name for name, f in zip(names, shape.fields, strict=True) if f.required]


def add_messages():
    for module in pkgutil.walk_packages(waveform.__path__, "waveform."):
        for value in vars(importlib.import_module(module.name)).values():
            if isinstance(value, type(msgspec.Struct)) and is_tagged(value):
                add_shape("messages", "", msgspec.inspect.type_info(value))


def is_tagged(struct):
    return struct is not msgspec.Struct and struct.__struct_config__.tag is not None


def add_metrics(config_type):
    with tempfile.TemporaryDirectory() as folder:
        _alive = Locator(config_type(database=f"{folder}/locator.db"), feeders=[])
        for metric in gc.get_objects():
            if issubclass(type(metric), MetricWrapperBase):
                for family in metric.describe():
                    labels = sorted(metric._labelnames)
                    offers["metrics"].add(f"{family.name} is a {family.type}")
                    offers["metrics"].update(f"{family.name} has {label}" for label in labels)


def main(bench_page):
    add_command("wavegate", cli)
    for script in importlib.metadata.distribution("wavegate").entry_points:
        offers["commands"].add(f"{script.name} is {script.value}")

    shown = re.findall(r"^from (bench\S*) import (.*)", bench_page.read_text(), re.MULTILINE)
    public = [("wavegate", " ".join(wavegate.__all__)), ("bench.supply", "Supply")]
    for module, names in [*public, *ENTRY_POINTS.items(), *shown, ("bench.frontend", "EField")]:
        for name in re.findall(r"\w+", names):
            add_name(module, name)
    for name in RESULTS:
        add_shape("results", name, msgspec.inspect.type_info(getattr(wavegate, name)))

    files = {
        "gateway.toml": typing.get_type_hints(run_gateway)["config"],
        "locator.toml": typing.get_type_hints(Locator.__init__)["config"],
        "feeder.toml": typing.get_type_hints(EventLocator.__init__)["feeder"],
        "calibration.toml": typing.get_type_hints(Pipeline.__init__)["calibration"],
    }
    for name, shape in files.items():
        add_shape("files", name, msgspec.inspect.type_info(shape))
    add_messages()
    add_metrics(files["locator.toml"])
    print(json.dumps({"offers": offers, "needs": needs}, default=sorted))


main(Path(sys.argv[1]))
