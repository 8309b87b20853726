"""An AD7606 at its pins, in serial mode without oversampling. It asserts on any breach of timing.

The limits are meant to be no easier than the part's at a V_DRIVE of 2.7 V.
"""

import math

_CONVST_PULSE_NS = 25
_BUSY_RISES_NS = 45
_CONVERSION_NS = 4_150
_CYCLE_NS = 5_000
_SCLK_PERIOD_NS = 80
_SCLK_PULSE_NS = 0.4 * _SCLK_PERIOD_NS
_ACCESS_NS = 35


class Ad7606:
    """`counts` holds a row of eight for each conversion."""

    def __init__(self, counts):
        self.sampled_ns = []
        self._counts = counts
        self._levels = (1, 1, 1)
        self._convst_edge_ns = self._sclk_edge_ns = self._shifted_ns = -math.inf
        self._bit = None

    def drive(self, at_ns, convst, cs, sclk):
        (old_convst, old_cs, old_sclk), self._levels = self._levels, (convst, cs, sclk)
        if convst != old_convst:
            assert at_ns - self._convst_edge_ns >= _CONVST_PULSE_NS, "CONVST pulse too short"
            self._convst_edge_ns = at_ns
        if convst > old_convst:
            assert at_ns - self._latest_sample_ns() >= _CYCLE_NS, "converting too often"
            self.sampled_ns.append(at_ns)
        if cs < old_cs:
            assert at_ns - self._latest_sample_ns() >= _CONVERSION_NS, "read before BUSY fell"
            self._bit, self._shifted_ns = 0, at_ns
        if cs:
            self._bit = None
        elif sclk != old_sclk:
            self._clock(at_ns, sclk)

    def busy(self, at_ns):
        return int(_BUSY_RISES_NS <= at_ns - self._latest_sample_ns() < _CONVERSION_NS)

    def dout(self, at_ns):
        """While the pin is still settling, it gives the wrong level."""
        if self._bit is None or self._bit >= 128:
            return 0
        channel, place = divmod(self._bit, 16)
        bit = int(self._counts[len(self.sampled_ns) - 1][channel]) >> (15 - place) & 1
        return bit ^ (at_ns - self._shifted_ns < _ACCESS_NS)

    def _clock(self, at_ns, sclk):
        assert at_ns - self._sclk_edge_ns >= _SCLK_PULSE_NS, "SCLK pulse too short"
        self._sclk_edge_ns = at_ns
        if sclk:
            assert at_ns - self._shifted_ns >= _SCLK_PERIOD_NS, "SCLK too fast"
            self._bit, self._shifted_ns = self._bit + 1, at_ns

    def _latest_sample_ns(self):
        return self.sampled_ns[-1] if self.sampled_ns else -math.inf
