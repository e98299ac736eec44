"""Picking one frame for each page that is laid down. When in doubt whether two shots are one page, both are kept."""

import logging
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from stream.page.frame import USUAL_FPS, Frame
from stream.sources.desk import Desk, Sight
from stream.sources.shots import KnownPage, Shot, ShotDifference, StillDetector
from stream.sources.source import Source

log = logging.getLogger(__name__)

_FUSED_SHOTS = 8
_STILL = 0.015  # of the print may change in a scene that is still
_STILL_SECONDS = 0.3
_RESTLESS = 0.25  # with a hand that fidgets, or something that moves beside the page
_RESTLESS_SECONDS = 1.5
_TURNED = 0.45  # of the print; so much changes only if a page is turned or taken away
_PATIENCE_SECONDS = 1.2  # with no better shot, which gives autofocus its time
_SHARPER = 1.05  # to replace a shot that waits
_MUCH_SHARPER = 1.4  # to replace one that is sent
_CHECK_SECONDS = 1.0  # between close looks at a page that shows no change at a glance
_FEW_CELLS = 30
_SHARP_ENOUGH = 0.85  # of the best shot's sharpness, to be fused with it

_GLANCE_SECONDS = 0.16  # between the frames that are looked at while behind; a scene at rest then has three
_BACKLOG_STEP = 3  # frames, in the same way, where their times say nothing
_BLIND_SECONDS = 0.6  # a sheet must be seen twice, so one that lies for twice as long is safe
_SWAP_SECONDS = 2.0  # in less, nobody lays a sheet down and then restores the scene

_MOVED = 0.1  # of the detail, for a sheet to count as laid down anew
_REFOCUSED = 1.4  # times the sharpness, for the same
_FOCUSING_SECONDS = 1.0


@dataclass
class _Held:
    """The page that was seen last."""

    page: KnownPage
    sight: Sight
    others: list[Shot] = field(default_factory=list)
    """More shots of it, with the same things on it."""
    checked_at: float = 0
    is_sent: bool = False
    replaces: bool = False
    is_final: bool = False
    """The user chose this shot."""
    was_turned: bool = False
    """The scene has changed as much as a turn does since the page was last seen."""


class PagePicker:
    """A picker is offered every frame, and gives each page back once, with up to so many `shots` to be fused.

    `fps` times a file's frames. With 0 each frame's own time counts, and no page waits for the next one.
    """

    def __init__(self, fps: float, shots: int = 1) -> None:
        self._fps = fps
        self._shots = shots
        self._now = 0.0
        self._offered_at = 0.0
        self._still = StillDetector(_STILL, _STILL_SECONDS)
        self._restless = StillDetector(_RESTLESS, _RESTLESS_SECONDS)
        self._held: _Held | None = None
        self._has_rested = False
        self._sharpest_unsettled: Shot | None = None
        self.desk = Desk()
        self.takes_new_pages = True
        """Without this, it gives only clearer views of the last page."""
        self.is_last_deleted = False
        """With this, the last page counts as new once it is laid down again."""
        self.is_repeat = False
        """Whether the sheet that was laid down last was passed over, since it is just like the page before."""

    def offer(self, frame: Frame) -> Frame | None:
        """A page to keep, if this frame completes one."""
        shot = self._timed(frame)
        held = self._held
        if rested := self._still.add(shot):
            self._restless.reset()
        elif self._still.has_just_begun:
            rested = self._restless.add(shot)
            if held and not held.was_turned:
                sheet = held.sight.sheet if held.sight.has_sheet_on_desk else None
                held.was_turned = held.page.shot.change_to(shot, sheet) > _TURNED
        self._has_rested |= bool(rested or held)
        sharpest = self._sharpest_unsettled
        if not self._has_rested and (not sharpest or shot.sharpness > sharpest.sharpness):
            self._sharpest_unsettled = shot
        if finished := self._judge(rested) if rested else None:
            return finished
        is_due = self._held and not self._fps and shot.time - self._held.page.shot.time > _PATIENCE_SECONDS
        return self.flush() if is_due else None

    def know(self, frame: Frame, is_final: bool = True) -> Frame | None:
        """Learn of a frame that is kept by other means, so as not to give its page. Returns any other that waited."""
        shot = self._timed(frame)
        held = self._held
        is_other = held and not held.is_sent and held.page.difference_to(shot, held.sight.sheet).other_print
        waiting = self.flush() if is_other else None
        self._held = _Held(KnownPage(shot), Sight(shot), is_sent=True, is_final=is_final)
        self._has_rested, self.is_repeat = True, False
        return waiting

    def flush(self) -> Frame | None:
        """The page in hand, unless it has been given already."""
        held = self._held
        if not held or held.is_sent:
            return None
        held.is_sent = True
        best = held.page.shot
        others = [each.frame.views for each in held.others if each.sharpness >= _SHARP_ENOUGH * best.sharpness]
        return replace(best.frame, replaces_last=held.replaces, more_shots=tuple(others))

    def finish(self) -> Frame | None:
        """The last page or, if the scene never rested, its sharpest frame."""
        if not self._has_rested and self._sharpest_unsettled:
            log.warning("The scene never held still, so only its sharpest frame is kept.")
            return self._sharpest_unsettled.frame
        return self.flush()

    def _timed(self, frame: Frame) -> Shot:
        """The next shot. A backlog arrives all at once, but its frames were taken one after another."""
        passed = max(frame.taken_at - self._offered_at, _BACKLOG_STEP / USUAL_FPS if frame.is_backlog else 0)
        self._now += 1 / self._fps if self._fps else passed
        self._offered_at = frame.taken_at
        return Shot(frame, self._now)

    def _judge(self, shots: list[Shot]) -> Frame | None:
        """Take in the shots of a scene at rest. Returns the page before, if they show another."""
        best = max(shots, key=lambda shot: shot.sharpness)
        held = self._held
        if held and _is_plainly_the_same(held, best):
            held.others = self._fusible(held.page.shot, [*held.others, *shots])
            return None
        if not (held or self.takes_new_pages):
            return None
        sight = Sight(best)
        difference = (
            held.page.difference_to(best, held.sight.sheet) if held and not self.desk.is_unchanged_in(best) else None
        )
        is_bare = (not difference or difference.other_print or difference.covered) and self.desk.is_bare_in(sight)
        if held and difference and not is_bare and self._is_the_same(held, difference):
            if not difference.is_only_a_hand:  # that may yet uncover another page
                self.is_repeat, held.was_turned = self.is_repeat or held.was_turned, False
            held.checked_at = best.time
            self._improve(held, best, shots, difference)
            return None
        was_the_desk = bool(held and not (is_bare or held.is_final) and self.desk.explains(held.sight))
        finished = None if was_the_desk else self.flush()
        self._held, self.is_repeat = None, False
        if self.takes_new_pages and not is_bare:
            replaces = bool(held and was_the_desk and (held.is_sent or held.replaces))
            self._held = _Held(KnownPage(best), sight, self._fusible(best, shots), best.time, replaces=replaces)
        return finished

    def _is_the_same(self, held: _Held, difference: ShotDifference) -> bool:
        is_laid_again = self.is_last_deleted and held.is_sent and held.was_turned and not difference.is_only_a_hand
        return not (is_laid_again or difference.is_other_page(held.was_turned))

    def _improve(self, held: _Held, best: Shot, shots: list[Shot], difference: ShotDifference) -> None:
        before, after = difference.objects
        earlier = held.page.shot
        if held.is_final or after > before + (0 if difference.is_only_a_hand else _FEW_CELLS):
            return
        has_hand_left = difference.is_only_a_hand and before > after
        is_clearer = has_hand_left or (before > after + _FEW_CELLS and (difference.covered or not held.is_sent))
        gain = best.sharpness / max(earlier.sharpness, 1e-9)
        enough = _MUCH_SHARPER if held.is_sent else _SHARPER
        if has_hand_left or (is_clearer and gain > 1 / _MUCH_SHARPER) or gain > enough:
            shots = shots if is_clearer else [*shots, earlier, *held.others]
            replaces = held.replaces or held.is_sent
            self._held = _Held(KnownPage(best), held.sight, self._fusible(best, shots), best.time, replaces=replaces)
        else:
            held.others = self._fusible(earlier, [*held.others, *shots])

    def _fusible(self, best: Shot, shots: list[Shot]) -> list[Shot]:
        others = {shot.time: shot for shot in shots if shot.time != best.time}.values()
        return sorted(others, key=lambda shot: -shot.sharpness)[: self._shots - 1]


def picker_for(source: Source, fuse: bool) -> PagePicker:
    """A picker that times a camera's frames by the clock, and a film's by its rate."""
    fps = 0 if source.realtime else source.fps or USUAL_FPS
    return PagePicker(fps, _FUSED_SHOTS if fuse else 1)


def within_reach(frames: Iterator[Frame | None]) -> Iterator[Frame | None]:
    """A camera's frames, thinned while the picking is behind, with a failed frame wherever a sheet may be lost."""
    last: Frame | None = None
    is_reported = False
    quickest = math.inf
    for number, frame in enumerate(frames):
        if frame and frame.views:
            if last:
                is_late = frame.taken_at - last.taken_at < _GLANCE_SECONDS < time.perf_counter() - frame.taken_at
                is_spare = number % _BACKLOG_STEP != 0 if frame.is_backlog else is_late
                if is_spare:
                    continue
                quickest = min(quickest, frame.taken_at - last.taken_at)
                is_unsure = _may_hide_a_sheet(last, frame, is_slow_camera=quickest > _BLIND_SECONDS)
                if is_unsure and not (is_reported and last.is_backlog):  # once for each stretch of motion
                    error = "Pages may be missing here: the machine was too busy to keep up with the camera."
                    yield Frame((), frame.source, error=error, taken_at=last.taken_at)
                is_reported = is_unsure
            last = frame
        yield frame


def _may_hide_a_sheet(before: Frame, after: Frame, is_slow_camera: bool) -> bool:
    unseen = after.taken_at - before.taken_at
    if after.missed and unseen > _SWAP_SECONDS:
        return True
    is_blind = unseen > _BLIND_SECONDS if after.missed else unseen > _SWAP_SECONDS and not is_slow_camera
    return (is_blind or before.is_backlog or after.is_backlog) and Shot(before, 0).change_to(Shot(after, 0)) > _STILL


def _is_plainly_the_same(held: _Held, shot: Shot) -> bool:
    """Whether a glance shows that the shot is of the page in hand. A close look takes several frames' time."""
    known = held.page.shot
    is_recent = not held.was_turned and shot.time - held.checked_at < _CHECK_SECONDS
    return is_recent and shot.sharpness <= _SHARPER * known.sharpness and not known.change_to(shot)


class NewSheet:
    """A watch for a page that is taken again: the sheet must be moved or taken away, and then one must lie still."""

    def __init__(self, desk: Desk) -> None:
        self._desk = desk
        self._before: Shot | None = None
        self._has_moved = False
        self._still = StillDetector(_STILL, _FOCUSING_SECONDS)

    def lies_in(self, frame: Frame) -> bool:
        shot = Shot(frame, frame.taken_at)
        before = self._before or shot
        self._before = before
        if not self._has_moved:
            self._has_moved = before.change_to(shot) > _MOVED or shot.sharpness > _REFOCUSED * before.sharpness
        return self._has_moved and bool(self._still.add(shot)) and not self._desk.is_bare_in(Sight(shot))
