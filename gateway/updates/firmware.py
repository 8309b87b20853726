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
_ATTEMPTS = 2  # one hiccup on the port should not condemn a release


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
    if site.firmware_port is None or read_board(site.state).files == wanted:
        return
    _note(site.state, Board(files=None))  # so that after a power cut it is flashed in any case
    for _ in range(_ATTEMPTS):
        try:
            version = _flash(site.firmware_port, slot.firmware if slot and wanted else None)
        except Exception as error:
            problem = str(error) or repr(error)
            _log.error("the firmware was not changed: %s", problem)
        else:
            _log.info("the board runs firmware %s", version)
            _note(site.state, Board(files=wanted))
            return
    _note(site.state, Board(files=None, problem=problem))


def _flash(port: str, folder: Path | None) -> str:
    from firmware_interface import flashing  # slow to import, and seldom needed

    flashed = flashing.flash(port, folder or flashing.BUNDLED_FIRMWARE)
    return flashed.firmware_version


def _note(state: Path, board: Board) -> None:
    with contextlib.suppress(OSError):
        write_atomically(state / BOARD_FILE, board.encode())
