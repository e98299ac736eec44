"""The one loop of every command: frames go from a source to a target, as fast as that has room for them."""

import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

from stream.page.frame import Frame
from stream.page.page import Page
from stream.page.recipe import Recipe


@dataclass(frozen=True)
class Task:
    """A frame, with the recipe for its pages."""

    frame: Frame
    recipe: Recipe
    is_continuous: bool = False
    """It shows the scene of the frame before, a moment later."""
    is_requested: bool = False
    """The user asked for it, and so it was not picked."""
    edit: Callable[[list[Page]], list[Page]] = list
    """What is done to its pages before they are read."""


class Target(Protocol):
    """An executor together with the output that gets its pages."""

    @property
    def is_open(self) -> bool:
        """Whether it takes more frames."""

    def wait_for_room(self) -> bool:
        """Do what is due between two frames, and wait a moment if there is no room for another."""

    def put(self, task: Task) -> None: ...

    def drain(self) -> None:
        """No frame will follow. Wait until the output has all that were put."""


def run(tasks: Iterator[Task | None], target: Target, stop: threading.Event) -> None:
    """`tasks` gives None while it has nothing yet. Once `stop` is set, it gives only what it still holds, and ends."""
    while target.is_open:
        if not (target.wait_for_room() or stop.is_set()):
            continue
        try:
            task = next(tasks)
        except StopIteration:
            break
        if task:
            target.put(task)
    target.drain()
