"""Numbers distinct keys in the order in which they first appear."""

import numpy as np
from numpy import ndarray as Array

from lcmpi.runtime.jit import kernel


@kernel("u4[,], u4[], u4[,], i8, u4[]")
def _intern(keys: Array, slots: Array, known: Array, size: int, numbers: Array) -> int:
    """Open addressing; a slot holds a key's number plus one. A match compares the whole key."""
    mask = np.uint64(len(slots) - 1)
    for k in range(len(keys)):
        slot = np.uint64(0)
        for i in range(keys.shape[1]):
            slot = (slot + np.uint64(keys[k, i])) * np.uint64(0x9E3779B97F4A7C15)
        slot = (slot >> np.uint64(32)) & mask
        while slots[slot]:
            difference = 0
            for i in range(keys.shape[1]):
                difference |= known[slots[slot] - 1, i] ^ keys[k, i]
            if not difference:
                break
            slot = (slot + np.uint64(1)) & mask
        if not slots[slot]:
            for i in range(keys.shape[1]):
                known[size, i] = keys[k, i]
            size += 1
            slots[slot] = size
        numbers[k] = slots[slot] - 1
    return size


class Interner:
    """A growing set of keys, each a row of 32-bit words."""

    def __init__(self, width: int) -> None:
        self._known = np.empty((0, width), dtype=np.uint32)
        self._slots = np.zeros(1, dtype=np.uint32)
        self._size = 0

    @property
    def keys(self) -> np.ndarray:
        """The distinct keys, by number."""
        return self._known[: self._size]

    def numbers(self, keys: np.ndarray) -> np.ndarray:
        """The number of each key. New keys join the set."""
        if self._size + len(keys) > len(self._known):
            old, room = self.keys, 1 << (self._size + len(keys)).bit_length()
            self._known = np.empty((room, old.shape[1]), dtype=np.uint32)
            self._slots, self._size = np.zeros(2 * room, dtype=np.uint32), 0
            self.numbers(old)
        numbers = np.empty(len(keys), dtype=np.uint32)
        self._size = _intern(keys, self._slots, self._known, self._size, numbers)
        return numbers
