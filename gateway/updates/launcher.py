"""Starts the gateway from the right slot, with that slot's firmware. A gateway always starts."""

import contextlib
import logging
import os
import sys
from pathlib import Path
from typing import NoReturn

from gateway.state import IN_USE, is_running
from gateway.updates.formats import File, Versioned, read_document
from gateway.updates.ledger import read_ledger
from gateway.updates.settings import UpdateSite, find_site
from gateway.updates.slots import Slot, announced, gateway_command, live_launch, slot_to_run
from waveform.errors import InputError
from waveform.files.atomic import write_atomically

_log = logging.getLogger(__name__)

_BOARD_FILE = "firmware.json"
_ATTEMPTS = 2  # one transient error on the port should not fail a release


class BoardState(Versioned, frozen=True):
    """What the microcontroller runs."""

    files: tuple[File, ...] | None = ()  # (): that of the first install; None: not known
    problem: str | None = None


def read_board(state: Path) -> BoardState:
    try:
        return read_document(state / _BOARD_FILE, BoardState)
    except FileNotFoundError:
        return BoardState()
    except (OSError, InputError):
        return BoardState(files=None)


def forget_board(state: Path) -> None:
    """The board has just been given the firmware of the first install."""
    (state / _BOARD_FILE).unlink(missing_ok=True)


def _match_firmware(site: UpdateSite, slot: Slot | None) -> None:
    """It never raises: the gateway starts on whichever firmware the board has."""
    wanted = slot.contents().release.firmware if slot else ()
    if site.firmware_port is None or read_board(site.state).files == wanted:
        return
    _note(site.state, BoardState(files=None))  # so that after a power cut it is flashed in any case
    for _ in range(_ATTEMPTS):
        try:
            version = _flash(site.firmware_port, slot.firmware if slot and wanted else None)
        except Exception as error:
            problem = str(error) or repr(error)
            _log.error("the firmware was not changed: %s", problem)
        else:
            _log.info("the board runs firmware %s", version)
            _note(site.state, BoardState(files=wanted))
            return
    _note(site.state, BoardState(files=None, problem=problem))


def _flash(port: str, folder: Path | None) -> str:
    from firmware_interface import flashing  # slow to import, and seldom needed

    flashed = flashing.flash(port, folder or flashing.BUNDLED_FIRMWARE)
    return flashed.firmware_version


def _note(state: Path, board: BoardState) -> None:
    with contextlib.suppress(OSError):
        write_atomically(state / _BOARD_FILE, board.encode())


def launch(config: Path) -> NoReturn:
    """Exec the gateway. The process stays the same, so systemd sees only one."""
    with contextlib.ExitStack() as stack:
        if site := find_site(config):
            try:
                _launch_slot(site, stack)
            except (OSError, _DamagedSlotError) as error:
                _log.error("running as installed, since the release cannot be run: %s", error)
        _exec(gateway_command(sys.executable, config, None))


class _DamagedSlotError(Exception):
    pass


def _launch_slot(site: UpdateSite, stack: contextlib.ExitStack) -> NoReturn:
    if is_running(site.state) or live_launch(site.state):
        raise InputError(site.state, IN_USE)
    slot = slot_to_run(site.folder, read_ledger(site.folder))
    try:
        stack.enter_context(announced(site.state, slot))
    except OSError as error:  # a full SD card must not stop the measuring
        _log.error("the updater will not see this gateway: %s", error)
    _require_readable(slot)
    _match_firmware(site, slot)
    _exec(gateway_command(sys.executable, site.config, slot))


def _require_readable(slot: Slot | None) -> None:
    try:
        if slot:
            slot.contents()
    except InputError as error:
        raise _DamagedSlotError(error) from error


def _exec(command: list[str]) -> NoReturn:
    os.execv(command[0], command)
