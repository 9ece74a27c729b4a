"""Remembered offers as compressed bytes, which in full blocks take a tenth of the room of objects.

Most arrivals are never heard of again. So a worker keeps them only as the blocks that it has written to Redis, with an
index of where each one is. Reading one back decompresses its block, which is why blocks are small.
"""

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from heapq import heappop, heappush
from operator import attrgetter

import msgspec
import numpy as np

from sellthrough.compression import decompress
from sellthrough.sale.remembered.hash_index import HashIndex
from sellthrough.sale.remembered.offers import ArrivalKey, BuyerKey, OfferState, arrival_key, dump_offers, load_offers

BLOCK_OFFERS = 64
_forget_ms, _expires_ms = attrgetter("forget_ms"), attrgetter("expires_ms")
_split = msgspec.msgpack.Decoder(list[msgspec.Raw]).decode
_load_offer = msgspec.msgpack.Decoder(OfferState).decode


@dataclass(slots=True)
class Block:
    """Offers of one batch and of a like lifetime."""

    row: bytes  # as `dump_offers` gives it
    keep_ms: int  # when the last of them is forgotten
    size: int
    outdated: int = 0  # a bit for each offer that has been unpacked to be changed
    has_open_offers_or_orders: bool = True  # or reloads; taken to be so until the block is first read


@lru_cache(maxsize=32)  # one purchase looks for its offer several times
def _encoded_offers(row: bytes) -> list[msgspec.Raw]:
    return _split(decompress(row))


def _in_blocks(offers: Iterable[OfferState], now_ms: int) -> Iterator[list[OfferState]]:
    """Lifetimes in a block differ by less than a factor of two, so that one order does not keep a whole batch."""
    by_time, start = sorted(offers, key=_forget_ms), 0
    while start < len(by_time):
        too_late_ms = now_ms + 2 ** max(0, by_time[start].forget_ms - now_ms).bit_length()
        end = bisect_left(by_time, too_late_ms, start, min(start + BLOCK_OFFERS, len(by_time)), key=_forget_ms)
        yield by_time[start:end]
        start = end


class PackedOffers:
    """What it returns are copies. An offer's *place* is its block's number times `BLOCK_OFFERS`, plus its position."""

    def __init__(self) -> None:
        self._blocks: dict[int, Block] = {}  # by number
        self._next_number = 0
        self._due: list[tuple[int, int]] = []  # for each block: when an offer in it lapses or is forgotten, its number
        self.by_arrival, self.by_buyer = HashIndex(), HashIndex()  # of places
        self._dropped = 0  # offers whose blocks are gone, and that the indexes still list

    def __len__(self) -> int:
        return sum(block.size - block.outdated.bit_count() for block in self._blocks.values())

    def add(
        self, offers: Iterable[OfferState], of_buyers: dict[BuyerKey, OfferState], now_ms: int, watermark_ms: int
    ) -> list[Block]:
        """`of_buyers` are those of the offers that are also to be found by their buyer."""
        blocks, keys, places = [], list[ArrivalKey](), list[int]()
        for alike in _in_blocks(offers, now_ms):
            number, self._next_number = self._next_number, self._next_number + 1
            block = self._blocks[number] = Block(dump_offers(alike), alike[-1].forget_ms, len(alike))
            blocks.append(block)
            expiry_ms = min(filter(watermark_ms.__le__, map(_expires_ms, alike)), default=block.keep_ms)
            heappush(self._due, (min(expiry_ms, alike[0].forget_ms), number))
            keys += map(arrival_key, alike)
            places += range(number * BLOCK_OFFERS, number * BLOCK_OFFERS + len(alike))
        if keys:
            self.by_arrival.add(map(hash, keys), places)
        if of_buyers:
            place_of = dict(zip(keys, places, strict=True))
            self.by_buyer.add(map(hash, of_buyers), [place_of[arrival_key(offer)] for offer in of_buyers.values()])
        return blocks

    def find(self, key: ArrivalKey, places: list[int], watermark_ms: int) -> OfferState | None:
        """`places` are what `by_arrival` has under the key's hash. For most keys there are none to look at."""
        for place in places:
            offer = self._offer_at(place)
            if offer and arrival_key(offer) == key and offer.forget_ms >= watermark_ms:
                return offer
        return None

    def remove(self, key: ArrivalKey) -> None:
        for place in self.by_arrival.numbers(hash(key)):
            if (offer := self._offer_at(place)) and arrival_key(offer) == key:
                self._mark_outdated(key, place)

    def _mark_outdated(self, key: ArrivalKey, place: int) -> None:
        self.by_arrival.remove(hash(key), place)
        self._blocks[place // BLOCK_OFFERS].outdated |= 1 << place % BLOCK_OFFERS

    def find_buyer(self, key: BuyerKey) -> OfferState | None:
        """The offer as it was when it was packed under this buyer. It may have changed, and moved, since."""
        for place in self.by_buyer.numbers(hash(key)):
            if (offer := self._offer_at(place)) and (offer.product_id, offer.buyer_id) == key:
                return offer
        return None

    def remove_buyer(self, key: BuyerKey) -> None:
        for place in self.by_buyer.numbers(hash(key)):
            if (offer := self._offer_at(place)) and (offer.product_id, offer.buyer_id) == key:
                self.by_buyer.remove(hash(key), place)

    def _offer_at(self, place: int) -> OfferState | None:
        block = self._blocks.get(place // BLOCK_OFFERS)
        return _load_offer(_encoded_offers(block.row)[place % BLOCK_OFFERS]) if block else None

    def is_due(self, watermark_ms: int) -> bool:
        return bool(self._due) and self._due[0][0] < watermark_ms

    def advance(self, from_ms: int, to_ms: int) -> tuple[list[OfferState], list[OfferState]]:
        """Move the watermark. Returns the offers that lapse, and the orders and reloads whose time is up.

        The second kind are taken out, since their owner may yet decide to keep them.
        """
        lapsed, taken_out = list[OfferState](), list[OfferState]()
        while self.is_due(to_ms):
            number = heappop(self._due)[1]
            block = self._blocks[number]
            if block.keep_ms >= to_ms:  # even if all its offers are outdated: `find_buyer` still reads them
                heappush(self._due, (self._advance_block(number, from_ms, to_ms, lapsed, taken_out), number))
                continue
            if block.has_open_offers_or_orders:  # else it can go unread, as most do
                self._advance_block(number, from_ms, to_ms, lapsed, taken_out)
            self._dropped += self._blocks.pop(number).size
        if 3 * self._dropped > len(self.by_arrival):
            self._shrink_indexes()
        return lapsed, taken_out

    def _advance_block(
        self, number: int, from_ms: int, to_ms: int, lapsed: list[OfferState], taken_out: list[OfferState]
    ) -> int:
        """Add this block's offers to the two lists of `advance`. Returns when the block is next due."""
        block = self._blocks[number]
        due_ms, block.has_open_offers_or_orders = block.keep_ms, False
        for position, offer in enumerate(load_offers(block.row)):
            if block.outdated >> position & 1:
                continue
            is_open, is_order_or_reload = offer.is_open(from_ms), bool(offer.order or offer.first_id)
            if is_order_or_reload and offer.forget_ms < to_ms:
                self._mark_outdated(arrival_key(offer), number * BLOCK_OFFERS + position)
                taken_out.append(offer)
                continue
            if is_open and offer.expires_ms < to_ms:
                lapsed.append(offer)
                is_open = False
            if offer.forget_ms >= to_ms:
                due_ms = min(due_ms, offer.expires_ms if is_open else offer.forget_ms)
                block.has_open_offers_or_orders |= is_open or is_order_or_reload
        return due_ms

    def _shrink_indexes(self) -> None:
        kept_blocks = np.fromiter(self._blocks, np.int64)
        for index in (self.by_arrival, self.by_buyer):
            index.keep_only(lambda places: np.isin(places // BLOCK_OFFERS, kept_blocks))
        self._dropped = 0
