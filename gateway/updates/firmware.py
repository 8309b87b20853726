"""The firmware follows the slot. It is flashed before a start, while the port is free."""

import contextlib
import logging
from pathlib import Path

from gateway.updates.formats import File, Versioned, read_document
from gateway.updates.settings import Site
from gateway.updates.slots import Slot
from waveform.errors import InputError
from waveform.files.atomic import write_atomically

_log = logging.getLogger(__name__)

BOARD_FILE = "firmware.json"


class Board(Versioned, frozen=True):
    """What the microcontroller runs."""

    files: tuple[File, ...] | None = ()  # (): that of the first install; None: not known
    problem: str | None = None


def read_board(state: Path) -> Board:
    try:
        return read_document(state / BOARD_FILE, Board)
    except FileNotFoundError:
        return Board()
    except (OSError, InputError):
        return Board(files=None)


def match_firmware(site: Site, slot: Slot | None) -> None:
    """It never raises: the gateway starts on whichever firmware the board has."""
    wanted = slot.contents().release.firmware if slot else ()
    if not site.takes_firmware or read_board(site.state).files == wanted:
        return
    _note(site.state, Board(files=None))  # so that after a power cut it is flashed in any case
    try:
        from firmware_interface import flashing  # slow to import, and seldom needed

        folder = slot.firmware if slot and wanted else flashing.BUNDLED_FIRMWARE
        flashed = flashing.flash(site.firmware_port or flashing.find_port(), folder)
    except Exception as error:
        _log.error("the firmware was not changed: %s", error)
        _note(site.state, Board(files=None, problem=str(error) or repr(error)))
    else:
        _log.info("the board runs firmware %s", flashed.firmware_version)
        _note(site.state, Board(files=wanted))


def _note(state: Path, board: Board) -> None:
    with contextlib.suppress(OSError):
        write_atomically(state / BOARD_FILE, board.encode())
