"""A hash table of whole numbers, held in arrays. An entry takes about 30 bytes; in a dict it would take over 100."""

from array import array
from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import NDArray

Numbers = NDArray[np.int64]
_HASH_MASK = 2**32 - 1
_FEWEST_SLOTS = 1_024
_REMOVED = -1


class HashIndex:
    """Numbers that are filed under hashes. Different keys can share a hash, so check what a number leads to.

    The entries whose hashes fall into one slot form a chain, from the newest to the oldest. Entry 0 ends every chain.

    >>> index = HashIndex()
    >>> index.add([hash("hat"), hash("cap"), hash("hat")], [7, 8, 9])
    >>> index.numbers(hash("hat"))
    [9, 7]
    """

    def __init__(self) -> None:
        self._hashes, self._numbers = array("I", [0]), array("q", [_REMOVED])  # by entry
        self._chain_all()

    def __len__(self) -> int:
        return len(self._hashes) - 1

    def numbers(self, key_hash: int) -> list[int]:
        """The newest first."""
        numbers, entry = [], self._newest[key_hash & self._slot_mask]
        while entry:
            if self._hashes[entry] == key_hash & _HASH_MASK and self._numbers[entry] != _REMOVED:
                numbers.append(self._numbers[entry])
            entry = self._older[entry]
        return numbers

    def add(self, key_hashes: Iterable[int], numbers: Iterable[int]) -> None:
        first_entry = len(self._hashes)
        self._hashes.frombytes(np.fromiter(key_hashes, np.int64).astype(np.uint32).tobytes())
        self._numbers.frombytes(np.fromiter(numbers, np.int64).tobytes())
        if 2 * len(self) > len(self._newest):
            self._chain_all()
        else:
            self._chain_from(first_entry)

    def remove(self, key_hash: int, number: int) -> None:
        """Take the entry out of its chain. Its room is freed by `keep_only`."""
        slot = key_hash & self._slot_mask
        newer, entry = 0, self._newest[slot]
        while entry and (self._hashes[entry], self._numbers[entry]) != (key_hash & _HASH_MASK, number):
            newer, entry = entry, self._older[entry]
        if entry:
            self._numbers[entry] = _REMOVED
            if newer:
                self._older[newer] = self._older[entry]
            else:
                self._newest[slot] = self._older[entry]

    def keep_only(self, are_wanted: Callable[[Numbers], NDArray[np.bool_]]) -> None:
        numbers = np.frombuffer(self._numbers, np.int64)
        kept = are_wanted(numbers) & (numbers != _REMOVED)
        kept[0] = True
        self._hashes = array("I", np.frombuffer(self._hashes, np.uint32)[kept].tobytes())
        self._numbers = array("q", numbers[kept].tobytes())
        self._chain_all()

    def _chain_all(self) -> None:
        """With two to four slots for each entry, so that most searches for a new key end at an empty slot."""
        slots = max(_FEWEST_SLOTS, 1 << (2 * len(self)).bit_length())
        self._slot_mask = slots - 1
        self._newest = array("I", [0]) * slots  # by slot: the start of its chain
        self._older = array("I", [0])  # by entry: the next in its chain
        self._chain_from(1)

    def _chain_from(self, first_entry: int) -> None:
        hashes = np.frombuffer(self._hashes, np.uint32)[first_entry:].astype(np.int64)
        by_slot_and_age = np.sort((hashes & self._slot_mask) << 32 | np.arange(first_entry, len(self._hashes)))
        slots, entries = by_slot_and_age >> 32, by_slot_and_age & _HASH_MASK
        newest = np.frombuffer(self._newest, np.uint32)
        older = np.empty(len(entries), np.uint32)
        older[entries - first_entry] = newest[slots]
        shares_slot = np.flatnonzero(slots[1:] == slots[:-1])  # with the entry after it
        older[entries[shares_slot + 1] - first_entry] = entries[shares_slot]
        self._older.frombytes(older.tobytes())
        np.maximum.at(newest, slots, entries.astype(np.uint32))
