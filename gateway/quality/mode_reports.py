"""Episodes of modes as findings."""

from itertools import count

from waveform.modes.episodes import Episode, join, same_frequency
from waveform.modes.mode import Mode
from waveform.quality import ModeFinding, ModeSignal
from waveform.timebase import to_ns, to_seconds


class ModeReports:
    """Sends each episode when it is first seen, if it turns into an alarm, and when it is over."""

    def __init__(self) -> None:
        self._origin_ns = 0
        self._episodes: dict[ModeSignal, list[Episode]] = {}
        self._sent: dict[Episode, ModeFinding] = {}
        self._components = count()

    def update(
        self, found: dict[ModeSignal, list[Mode]], first_ns: int, end_ns: int
    ) -> list[ModeFinding]:
        if not self._sent:
            self._origin_ns = first_ns
        start_s, end_s = (to_seconds(ns - self._origin_ns) for ns in (first_ns, end_ns))
        for name, modes in found.items():
            elsewhere = [e.last for n, es in self._episodes.items() if n != name for e in es]
            own = [mode for mode in modes if not any(same_frequency(mode, m) for m in elsewhere)]
            join(self._episodes.setdefault(name, []), own, start_s)
        findings = []
        for name, episodes in self._episodes.items():
            for episode in episodes.copy():
                sent = self._sent.get(episode)
                if sent is None or sent.alarm != bool(episode.rising):
                    findings.append(self._send(name, episode, over=False))
                # Once it has left the window, no later window can see it again.
                if not start_s <= episode.last.end_s <= end_s + 1:
                    findings.append(self._send(name, episode, over=True))
        return findings

    def close_all(self) -> list[ModeFinding]:
        open_ones = [(name, e) for name, episodes in self._episodes.items() for e in episodes]
        return [self._send(name, episode, over=True) for name, episode in open_ones]

    def _send(self, name: ModeSignal, episode: Episode, *, over: bool) -> ModeFinding:
        earlier, mode = self._sent.pop(episode, None), episode.leading
        finding = ModeFinding(
            time_ns=earlier.time_ns if earlier else self._origin_ns + to_ns(episode.first.start_s),
            signal=name,
            frequency_hz=mode.frequency_hz,
            amplitude=episode.peak_amplitude,
            growth_per_s=mode.growth_per_s,
            damping_ratio=mode.damping_ratio,
            alarm=episode.rising is not None,
            cleared_ns=self._origin_ns + to_ns(episode.last.end_s) if over else None,
            component=earlier.component if earlier else next(self._components),
        )
        if over:
            self._episodes[name].remove(episode)
        else:
            self._sent[episode] = finding
        return finding
