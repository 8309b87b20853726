"""Rate limits and exponential back-off."""

from dataclasses import dataclass


@dataclass
class TokenBucket:
    """Allows a burst at once, and after it a steady rate."""

    burst: float
    per_s: float
    _spent: float = 0.0
    _updated_s: float | None = None

    def take(self, now_s: float, amount: float = 1, *, leaving: float = 0.0) -> bool:
        if self._updated_s is not None:
            self._spent = max(0.0, self._spent - max(0.0, now_s - self._updated_s) * self.per_s)
        self._updated_s = now_s
        if self._spent + amount + leaving > self.burst:
            return False
        self._spent += amount
        return True


@dataclass(frozen=True)
class BackOff:
    """A pause that doubles with each failure in a row, up to a limit."""

    first_s: float
    longest_s: float

    def pause_s(self, failures: int) -> float:
        doublings = min(max(failures - 1, 0), 64)  # weeks of failures must not overflow
        return min(self.first_s * 2.0**doublings, self.longest_s)
