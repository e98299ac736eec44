"""Searching a method's parameters, one at a time, in ever finer steps."""

from collections.abc import Callable, Collection, Iterator
from typing import Any

from stream.page.methods import make_method
from stream.page.methods.method import Method
from stream.settings.declared import Option

_FACTORS = (2, 1.4, 1.15, 1.06)
_NOT_SEARCHED = {"polarity", "gray", "step", "angle"}  # facts about the pages, or a matter of speed


def search(
    start: Method, typical: Method, merit: Callable[[Method], float], fixed: Collection[str], trials: int
) -> tuple[Method, float]:
    """The best parameters found and their merit. `typical` says what each `auto` comes to on these pages."""
    tried, best = {start: merit(start)}, start
    options = [o for o in start.options().values() if o.name not in {*fixed, *_NOT_SEARCHED} and o.kind != "string"]
    for factor in _FACTORS:
        before = None
        while before != best:
            before = best
            for option in options:
                now = getattr(best, option.name)
                for value in _neighbours(option, getattr(typical, option.name) if now == "auto" else now, factor):
                    candidate = make_method(start.name, best.model_dump() | {option.name: value})
                    if candidate not in tried and len(tried) < trials:
                        tried[candidate] = merit(candidate)
                best = max(tried, key=tried.__getitem__)
    return best, tried[best]


def _neighbours(option: Option, value: Any, factor: float) -> Iterator[Any]:
    yield from (False, True) if option.kind == "boolean" else option.words
    if option.low is None or option.high is None:
        return
    # What matters is the distance from the nearer end: 0.9 is to 0.8 as 0.1 is to 0.2.
    anchor = option.high if option.kind == "number" and option.high - value < value - option.low else min(option.low, 0)
    distance = value - anchor or (option.high - option.low) * (-0.1 if anchor == option.high else 0.1)
    for moved in (anchor + distance * factor, anchor + distance / factor, value):
        within = min(max(moved, option.low), option.high)
        yield (
            min(round(within) | (option.name == "window"), int(option.high))
            if option.kind == "integer"
            else round(within, 3)
        )
