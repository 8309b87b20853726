"""The array types in use, and the little-endian bytes in which they travel in messages."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Integers = NDArray[np.integer[Any]]
Booleans = NDArray[np.bool_]


def pack_floats(values: Floats) -> bytes:
    return values.astype("<f4").tobytes()


def unpack_floats(packed: bytes) -> Floats:
    return np.frombuffer(packed, "<f4").astype(np.float64)


def pack_complexes(values: Complexes) -> bytes:
    return values.astype("<c8").tobytes()


def unpack_complexes(packed: bytes) -> Complexes:
    return np.frombuffer(packed, "<c8").astype(np.complex128)


def require_finite(name: str, packed: bytes, float_count: int) -> None:
    """Raise ValueError, which a decoder reports, unless the bytes hold so many finite floats."""
    if len(packed) != 4 * float_count or not np.isfinite(np.frombuffer(packed, "<f4")).all():
        raise ValueError(f"{name} must hold {float_count} finite numbers")
