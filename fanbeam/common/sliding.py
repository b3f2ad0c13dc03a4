"""One pass over numbered items, for steps that each need several and share some with the next."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import TypeVar

_Item = TypeVar("_Item")


def reading_order(needs: Iterable[Sequence[int]]) -> list[int]:
    """The numbers that each step needs, without those that the step before it had."""
    order: list[int] = []
    for before, need in pairwise([(), *needs]):
        kept = set(before)
        order += [number for number in need if number not in kept]
    return order


def sliding(needs: Iterable[Sequence[int]], items: Iterable[_Item]) -> Iterator[dict[int, _Item]]:
    """Each step's items by number, from `items` in `reading_order`. No other item is kept."""
    following = iter(items)
    kept: dict[int, _Item] = {}
    for need in needs:
        kept = {number: kept[number] for number in need if number in kept}
        kept = {number: kept[number] if number in kept else next(following) for number in need}
        yield kept
