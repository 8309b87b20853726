"""One run of the updater: verify, stage, try, and only then switch. It may be cut off anywhere."""

import contextlib
import logging
import os
import subprocess
import sys
import time
from typing import Any

from msgspec.structs import replace

from gateway.updates import environment
from gateway.updates.client import Client
from gateway.updates.errors import ReleaseError, UpdateError, file_errors
from gateway.updates.formats import INSTALLED, Release
from gateway.updates.launcher import read_board
from gateway.updates.ledger import read_ledger, write_ledger
from gateway.updates.settings import UpdateSite
from gateway.updates.slots import (
    Slot,
    last_launch,
    live_launch,
    proven_slot,
    stop,
    stop_unless_in,
    wavegate_command,
)
from gateway.updates.staging import damage_to, require_startable, stage
from gateway.updates.trial import OutageError, ReleaseTrial, demands_on, outage_in, status_of
from waveform.errors import WavegateError
from waveform.runtime.locks import hold

_log = logging.getLogger(__name__)

_MAX_TRIALS = 3  # a power cut is seldom the release's fault, but three in a row may be
_RECONNECT_S = 90.0  # for a gateway that has only just started again
_MAX_REASON_CHARACTERS = 300  # the reason goes into every heartbeat


def apply_with_newest(site: UpdateSite) -> None:
    """Let the proven release's own updater do the work, and stand in for it if it fails.

    So a release can mend the updater, and none can break it.
    """
    with file_errors(site.folder):
        _require_same_user(site)
    slot = proven_slot(site.folder, read_ledger(site.folder))
    if slot and (python := slot.python(sys.executable)) != sys.executable:
        arguments = "update", "apply", "--config", site.config, "--installed", sys.executable
        with contextlib.suppress(OSError):
            if subprocess.run(wavegate_command(python, *arguments)).returncode == 0:
                return
        _log.warning("the release's updater did not succeed; trying with the installed one")
    apply(site, sys.executable)


def apply(site: UpdateSite, installed_python: str) -> None:
    """A release that is rolled back is no error. Anything that is in the way is one."""
    with file_errors(site.folder):
        site.folder.mkdir(parents=True, exist_ok=True)
        with hold(site.folder, "another updater is running"):
            _Run(site, installed_python).run()


def _require_same_user(site: UpdateSite) -> None:
    """What root left in the folder, the service could not replace."""
    if site.folder.exists() and site.folder.stat().st_uid != os.geteuid():
        raise UpdateError(
            f"{site.folder} belongs to another user; run `systemctl start wavegate-updater` instead"
        )


class _Run:
    def __init__(self, site: UpdateSite, installed_python: str) -> None:
        self._site = site
        self._python = installed_python
        self._ledger = read_ledger(site.folder)

    @property
    def _proven(self) -> Slot | None:
        return proven_slot(self._site.folder, self._ledger)

    def run(self) -> None:
        try:
            with file_errors(self._site.folder):
                self._follow_the_plan()
        except WavegateError as error:
            with contextlib.suppress(OSError):
                self._note(problem=str(error)[:_MAX_REASON_CHARACTERS])
            raise

    def _follow_the_plan(self) -> None:
        site = self._site
        status = status_of(site.state)
        if status is None or status.heartbeat.versions.get("release") != self._ledger.release:
            self._abandon_damaged_slot()
        stop_unless_in(site.state, self._proven)  # the last run may have died in a trial
        for draft in site.folder.glob(".*.tmp"):
            draft.unlink()
        client = Client(site, status.gps_time if status else None)
        plan = client.plan()
        name = plan.offer(site.identity)
        if name != self._ledger.offered:
            self._note(offered=name, trials=0, demands=())
        self._note(canary=plan.is_canary(site.identity), problem=None, checked_ns=client.now_ns)
        if name == self._ledger.release or name in self._ledger.failed:
            self._require_firmware()
            return
        try:
            self._install(client.release(name))
        except ReleaseError as error:
            _log.error("release %s is rolled back: %s", name, error)
            reason = str(error)[:_MAX_REASON_CHARACTERS]
            self._note(failed=self._ledger.failed | {name: reason})
        finally:
            stop_unless_in(site.state, self._proven)

    def _abandon_damaged_slot(self) -> None:
        """If the SD card has corrupted the slot, run as installed until it is set up anew."""
        if (slot := self._proven) and (damage := damage_to(self._site, slot, self._python)):
            _log.error("release %s no longer starts: %s", self._ledger.release, damage)
            environment.mark_incomplete(slot.software)
            environment.remove_packages_but(self._site.folder / environment.PACKAGES, ())
            self._note(slot=None, release=INSTALLED)

    def _require_firmware(self) -> None:
        """A board that was away, or that refused, is still without its release's firmware."""
        site = self._site
        if site.firmware_port and (problem := read_board(site.state).problem):
            status, launch = status_of(site.state), live_launch(site.state)
            if status and launch and not status.heartbeat.measuring:
                stop(site.state, launch)  # which loses nothing, and has the launcher try again
            raise UpdateError(f"the board lacks the firmware of {self._ledger.release}: {problem}")

    def _install(self, release: Release) -> None:
        site, trials = self._site, self._ledger.trials
        if trials >= _MAX_TRIALS:
            raise ReleaseError(f"its trial was cut short {trials} times, as by a loss of power")
        if last_launch(site.state) is None:
            raise UpdateError("the gateway has never been started by `wavegate update launch`")
        self._require_no_outage(release)
        _log.info("fetching release %s", release.name)
        spare = Slot.named(site.folder, self._ledger.spare)
        stage(site, release, spare, self._proven, self._python)
        require_startable(site, spare, self._proven, self._python)

        _log.info("trying release %s", release.name)
        # They are kept, as the old gateway may only just have started again after a broken trial.
        demands = demands_on(release, status_of(site.state)).union(self._ledger.demands)
        self._note(trials=trials + 1, demands=tuple(sorted(demands)))
        trial = ReleaseTrial(site, spare, demands)
        with spare.on_trial():
            try:
                trial.watch()
            except OutageError as error:
                # The old release worked just before this trial, and just before the last.
                if trials:
                    raise ReleaseError(str(error)) from error
                raise UpdateError(f"{error}; it will be repeated, in case of an outage") from error
            except UpdateError:
                self._note(trials=trials)
                raise
            self._note(slot=self._ledger.spare, release=release.name, trials=0, demands=())
        _log.info("release %s is proven", release.name)

    def _require_no_outage(self, release: Release) -> None:
        """A repeated trial makes the first one's demands, so the old release must meet them."""
        deadline_s = time.monotonic() + min(_RECONNECT_S, self._site.settings.trial_s / 30)
        while outage := outage_in(status_of(self._site.state), self._ledger.demands):
            if time.monotonic() > deadline_s:
                raise UpdateError(f"the trial of {release.name} waits, as even now {outage}")
            time.sleep(0.2)

    def _note(self, **changes: Any) -> None:
        ledger = replace(self._ledger, **changes)
        write_ledger(self._site.folder, ledger)
        self._ledger = ledger
