"""Starts the gateway from the right slot. Whatever is wrong with the slots, a gateway starts."""

import contextlib
import logging
import os
import sys
from pathlib import Path
from typing import NoReturn

from gateway.state import IN_USE, is_running
from gateway.updates.firmware import match_firmware
from gateway.updates.launches import announced, live_launch
from gateway.updates.ledger import read_ledger
from gateway.updates.settings import Site, find_site
from gateway.updates.slots import Slot, gateway_command, slot_to_run
from waveform.errors import InputError

_log = logging.getLogger(__name__)


def launch(config: Path) -> NoReturn:
    """Become the gateway. The process stays the same, so systemd sees only one."""
    with contextlib.ExitStack() as stack:
        if site := find_site(config):
            try:
                _launch_slot(site, stack)
            except (OSError, _DamagedSlotError) as error:
                _log.error("running as installed, since the release cannot be run: %s", error)
        _become(gateway_command(sys.executable, config, None))


class _DamagedSlotError(Exception):
    pass


def _launch_slot(site: Site, stack: contextlib.ExitStack) -> NoReturn:
    if is_running(site.state) or live_launch(site.state):
        raise InputError(site.state, IN_USE)
    slot = slot_to_run(site.folder, read_ledger(site.folder))
    try:
        stack.enter_context(announced(site.state, slot))
    except OSError as error:  # a full card must not stop the measuring
        _log.error("the updater will not see this gateway: %s", error)
    _require_readable(slot)
    match_firmware(site, slot)
    _become(gateway_command(sys.executable, site.config, slot))


def _require_readable(slot: Slot | None) -> None:
    try:
        if slot:
            slot.contents()
    except InputError as error:
        raise _DamagedSlotError(error) from error


def _become(command: list[str]) -> NoReturn:
    os.execv(command[0], command)
