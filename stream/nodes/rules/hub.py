"""The hub: jobs to workers, results in order to the sink and to lossless subscribers, the newest to viewers.

It holds nothing that the nodes can't give it again.
"""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, field

from stream.nodes.rules.backlog import Backlog
from stream.nodes.rules.client_queues import Clients
from stream.nodes.rules.pool import JobQueue, Pool
from stream.nodes.rules.readers import LEFT_SECONDS, LOST_SECONDS, MAX_READERS, REDIAL_SECONDS, Reading, Roster
from stream.nodes.wire import messages as m
from stream.nodes.wire.link import Broken, Refused
from stream.nodes.wire.messages import Message
from stream.nodes.wire.session import Peer
from stream.page.ocr.options import OcrOptions
from stream.records import as_text

log = logging.getLogger(__name__)

MAX_STREAMS = 256
_MOST_STUCK, _MOST_NODES = 50, 400  # in a status, which must fit a header
_MOST_LANGUAGES = 10_000  # likewise, over all workers
_SWEEP_SECONDS = 0.1  # between looks at the streams that may be waiting for a time to pass
_UNLISTED = "client", "ocr"  # these are no nodes of their own
_NO_TROUBLE = m.Trouble(text="")
_NO_WORKER = m.Trouble(text="a worker")
_NO_SINK = m.Trouble(text="a sink")
_NO_READER = m.Trouble(text="a lossless subscriber to come back")


@dataclass
class Viewer:
    """A preview or a subscriber, with the newest result of each stream that it has yet to be sent."""

    hello: m.Hello
    ready: bool = True
    newest: dict[str, m.ResultMessage] = field(default_factory=dict)

    def watches(self, stream: Backlog) -> bool:
        return self.hello.only in (None, stream.run.name)

    def readable(self, result: m.ResultMessage, ocr: OcrOptions | None) -> m.ResultMessage:
        """The result without what this viewer has no use for, and with the sink's `ocr`."""
        unwanted = ("gray", "colour", "confidence", "for-ocr") if self.hello.pictures else ()
        wanted = (part for part in result.parts if part.holds not in unwanted)
        parts = tuple(part for part in wanted if not (part.view == "right" and part.holds in ("gray", "colour")))
        return result.model_copy(update={"parts": parts, "ocr": ocr if result.run.stored else None})


class HubRules:
    """Every node that has joined, and what each is to be sent next."""

    def __init__(self) -> None:
        self._hellos: dict[Peer, m.Hello] = {}
        self._streams: dict[str, Backlog] = {}
        # With many streams, most have no news at any moment. Those are not looked at.
        self._changed: dict[str, Backlog] = {}
        self._queues: dict[str, JobQueue] = {}  # the clients' frames, and the streams that aren't idle
        self._swept_at = float("-inf")
        self._has_live = False
        self._pool = Pool()
        self._ocr_pool = Pool()
        self._pools = {"worker": self._pool, "ocr": self._ocr_pool}  # a worker joins each with a session of its own
        self._clients = Clients(self._queues)
        self._sinks: dict[Peer, m.Trouble] = {}  # each with its trouble; the first that takes a stream serves it
        self._sink_due: dict[str | None, float] = {}  # until when one that has left may be back, by its `only`
        self._arrears: dict[Peer, m.Arrears] = {}
        self._dead: dict[str, tuple[m.Hello, m.StreamStatus, float]] = {}  # cameras, with when each was last heard
        self._roster = Roster()
        self._now = 0.0
        self._viewers: dict[Peer, Viewer] = {}
        self._seekers: dict[Peer, m.Find] = {}
        self._sought: dict[str, m.Find] = {}  # what the sink has been asked, for each name
        self._messages: list[tuple[Peer, Message]] = []

    def join(self, peer: Peer, hello: m.Hello, now: float = 0.0) -> None:
        self._set_clock(now)
        if hello.role == "capture":
            self._open_stream(peer, hello)
        elif hello.role in self._pools:
            self._pools[hello.role].join(peer, hello)
        elif hello.role == "client" and hello.submits:
            self._clients.join(peer)
        elif hello.role == "sink" and hello.reader:
            if len(self._roster.present) >= MAX_READERS:
                raise Refused(f"the hub already has {MAX_READERS} lossless subscribers")
            self._roster.join(peer, hello, now)
        elif hello.role == "sink":
            if any(self._hellos[other].only in (None, hello.only) for other in self._sinks):
                self._messages.append((peer, m.Trouble(text="the hub's other sink to leave")))
            self._sinks[peer] = _NO_TROUBLE
        elif hello.role == "viewer":
            self._viewers[peer] = viewer = Viewer(hello)
            # A photo that is being tuned would not come again, and a slow camera's next frame is far off.
            for result in filter(None, (stream.newest for stream in self._streams.values() if viewer.watches(stream))):
                if (hello.pictures and result.holding("picture")) or (hello.newest and not hello.pictures):
                    viewer.newest[result.run.name] = result
        self._hellos[peer] = hello
        self._note_node(hello, "joined")

    def leave(self, peer: Peer, orderly: bool, heard_at: float = 0.0) -> None:
        served = [
            stream
            for stream in self._streams.values()
            if peer in self._sinks and self._sink_of(stream.run.name) == peer
        ]
        hello = self._hellos.pop(peer)
        self._clients.leave(peer)
        self._roster.leave(peer, orderly, heard_at, self._now)
        if hello.role in self._pools:
            self._pools[hello.role].leave(peer, orderly)
        elif hello.run and (stream := self._streams.get(hello.run.key)) is not None and stream.capture == peer:
            del self._streams[hello.run.key]
            if not orderly and stream.tally.frame_age is not None and len(self._dead) < MAX_STREAMS:
                self._dead[hello.run.name] = hello, self._status_of(stream), heard_at
            self._queues.pop(hello.run.key, None)
        elif peer in self._sinks:
            self._sought.clear()
            self._sink_due[hello.only] = self._now + (LEFT_SECONDS if orderly else LOST_SECONDS)
            for stream in served:
                stream.sink_left()
        for table in (self._sinks, self._viewers, self._seekers, self._arrears):
            table.pop(peer, None)
        self._note_node(hello, "left" if orderly else "was lost")

    def receive(self, peer: Peer, message: Message, now: float) -> None:
        match self._hellos[peer].role, message:
            case "capture", m.FrameMessage() as frame:
                self._changing_stream_of(peer).add(frame, now)
            case "capture", m.Tally() as tally:
                self._take_tally(self._stream_of(peer), tally)
            case "capture", m.End():
                self._changing_stream_of(peer).ended_at = now
            case "worker", m.DoneMessage() as done:
                if self._pool.stuck:  # it may be back, which is news for every stream
                    self._all_changed()
                self._note_change(self._pool.finish(peer, done, now))
            case "ocr", m.DoneMessage() as done:
                self._ocr_pool.finish(peer, done, now)
            case ("worker" | "ocr") as role, m.Overdue(ticket=ticket):
                self._pools[role].overdue(peer, ticket)
                self._all_changed()
            case "worker", m.Trouble(text=text):
                self._pool.held_up(peer, text)
                self._all_changed()
            case "sink", _ if self._hellos[peer].reader:
                reader = self._roster.present.get(peer)
                if reader and isinstance(message, m.Confirm) and message.key in self._streams:
                    self._streams[message.key].reading.confirm(reader, message.through)
                    self._note_change(message.key)
            case "sink", m.Confirm() as confirm:
                if confirm.key in self._streams and peer == self._sink_of(self._streams[confirm.key].run.name):
                    self._streams[confirm.key].confirm(confirm, now)
                    self._note_change(confirm.key)
            case "sink", m.Trouble() as trouble:
                self._sinks[peer] = trouble
                self._all_changed()
            case "sink", m.Arrears() as arrears:
                self._arrears[peer] = arrears
            case "sink", m.Found() as found:
                self._answer(found)
            case "viewer", m.Ready():
                self._viewers[peer].ready = True
            case "viewer", m.Adjust(key=key):
                if key in self._streams:
                    self._messages.append((self._streams[key].capture, message))
            case "client", m.JobMessage() as job:
                self._clients.add(peer, job)
            case "client", m.Find() as find:
                asker = self._hellos[peer]
                self._seekers[peer] = find.model_copy(update={"sender": None if asker.sees_all else asker.sender})
            case "client" | "viewer", m.Ask():
                self._messages.append((peer, self.status(now, self._hellos[peer])))
            case role, _:
                raise Refused(f"a {role} can't send {message.kind}")

    def outgoing(self, now: float) -> list[tuple[Peer, Message]]:
        self._set_clock(now)
        messages, self._messages = self._messages, []
        if now - self._swept_at >= _SWEEP_SECONDS:
            self._swept_at = now
            self._changed = {key: self._streams[key] for key in self._queues if key in self._streams} | self._changed
        changed, self._changed = self._changed, {}
        for key, stream in changed.items():
            messages += self._advance(stream, now)
            if stream.is_idle:
                self._queues.pop(key, None)
            else:
                self._queues[key] = stream
        messages += self._pool.dispatch(self._queues, self._wanted, not self._has_live, now)
        messages += self._ocr_pool.dispatch(self._clients.ocr_queues, lambda _: {}, False, now)
        return messages + self._clients.outgoing(now) + self._for_viewers() + self._searches()

    def _advance(self, stream: Backlog, now: float) -> list[tuple[Peer, Message]]:
        """Move its finished frames on. Returns what the sink and its capture node are to be told."""
        sink = self._sink_of(stream.run.name)
        viewers = [viewer for viewer in self._viewers.values() if viewer.watches(stream)]
        stream.seat(self._roster.of(stream.run.name), now)
        if newest := stream.advance(now, has_sink=sink is not None):
            for viewer in viewers:
                viewer.newest[stream.run.name] = newest
        if not self._expects_sink(stream.run.name):
            stream.do_without_sink()
        ocr = None if sink is None else self._hellos[sink].ocr
        messages: list[tuple[Peer, Message]] = [
            (peer, result.model_copy(update={"ocr": ocr})) for peer, result in stream.reading.unsent()
        ]
        if sink is not None:
            messages += [(sink, message) for message in stream.for_sink(now)]
        news = stream.for_capture(len(self._pool), self._trouble(stream), watched=bool(viewers))
        return messages + [(stream.capture, message) for message in news]

    def status(self, now: float, asker: m.Hello | None = None) -> m.Status:
        """How the hub is doing, as far as whoever asks may know."""
        sender = None if asker is None or asker.sees_all else asker.sender

        def may_know(hello: m.Hello) -> bool:
            return hello.role != "capture" or sender in (None, hello.sender)

        streams = [self._status_of(s) for _, s in sorted(self._streams.items()) if may_know(s.hello)]
        living = {stream.run.name for stream in self._streams.values()}
        for hello, last, heard_at in self._dead.values():
            if may_know(hello) and last.run.name not in living and len(streams) < MAX_STREAMS:
                age = (last.tally.frame_age or 0) + now - heard_at
                gone = {"health": "gone", "frame_age": age, "fps": 0, "trouble": "its capture node, which was lost"}
                streams.append(last.model_copy(update={"tally": last.tally.model_copy(update=gone), "queued": 0}))
        stuck = (self._pool.stuck + self._ocr_pool.stuck)[:_MOST_STUCK]
        nodes = self._nodes({peer: hello for peer, hello in self._hellos.items() if may_know(hello)}, now)
        return m.Status(
            workers=len(self._pool),
            sinks=len(self._sinks) + len(self._roster.present),
            viewers=len(self._viewers),
            streams=tuple(streams),
            stuck=tuple(stuck if sender is None else ["a job"] * len(stuck)),
            jobs=self._clients.open_jobs,
            arrears=tuple(self._arrears.values()),
            nodes=tuple(sorted(nodes, key=lambda node: (node.host, node.role))[:_MOST_NODES]),
        )

    def _status_of(self, stream: Backlog) -> m.StreamStatus:
        trouble = self._trouble(stream)
        is_held_up = bool(trouble.text) and not trouble.binding
        return m.StreamStatus(
            run=stream.run, tally=stream.tally, queued=len(stream), waiting=trouble.text, is_held_up=is_held_up
        )

    def _take_tally(self, stream: Backlog, tally: m.Tally) -> None:
        sink = self._sink_of(stream.run.name)
        if tally.quiet > stream.tally.quiet and sink is not None and self._hellos[sink].sorts:
            self._messages.append((sink, m.Quiet(run=stream.run, last=tally.captured - 1, seconds=tally.quiet)))
        stream.tally = tally

    def _nodes(self, hellos: dict[Peer, m.Hello], now: float) -> Iterator[m.NodeStatus]:
        languages = 0
        for peer, hello in hellos.items():
            node = m.NodeStatus(role=hello.role, host=hello.host, process=hello.process)
            if hello.role == "worker":
                languages += sum(map(len, hello.installed.values()))
                ocr = hello.installed if languages <= _MOST_LANGUAGES else None
                yield node.model_copy(update={"fps": self._pool.rate(peer, now), "ocr": ocr})
            elif hello.role not in _UNLISTED:
                yield node.model_copy(update={"stream": hello.run and hello.run.name})

    def _sink_of(self, name: str) -> Peer | None:
        return next((peer for peer in self._sinks if self._hellos[peer].only in (None, name)), None)

    def _expects_sink(self, name: str) -> bool:
        """Whether a sink is there for that stream, or may be on its way back."""
        return self._sink_of(name) is not None or any(self._now < self._sink_due.get(only, 0) for only in (None, name))

    def _set_clock(self, now: float) -> None:
        self._now = now
        self._sink_due.setdefault(None, now + REDIAL_SECONDS)  # the last hub may have had one

    def _open_stream(self, peer: Peer, hello: m.Hello) -> None:
        if hello.run is None:
            raise Refused("a capture node must name its run")
        earlier = self._streams.get(hello.run.key)
        if earlier is None and len(self._streams) >= MAX_STREAMS:
            raise Refused(f"the hub already has {MAX_STREAMS} streams")
        if earlier is not None and (earlier.hello.owner, earlier.hello.sender) != (hello.owner, hello.sender):
            raise Refused("another capture node is carrying on with this run")
        run = hello.run.model_copy(update={"sender": hello.sender})
        if hello.audience is None and hello.ledger.last >= 0:  # it is resumed
            hello = hello.model_copy(update={"audience": self._roster.last_audience(run.name, self._now)})
        self._dead.pop(run.name, None)
        reading = Reading(hello.audience or m.Audience(), self._roster, self._now)
        self._streams[run.key] = Backlog(run, peer, hello, reading)

    def _stream_of(self, capture: Peer) -> Backlog:
        run = self._hellos[capture].run
        stream = self._streams.get(run.key) if run else None
        if stream is None or stream.capture != capture:
            raise Broken  # a later session has taken the run over
        return stream

    def _changing_stream_of(self, capture: Peer) -> Backlog:
        stream = self._stream_of(capture)
        self._note_change(stream.run.key)
        return stream

    def _note_change(self, key: str) -> None:
        if key in self._streams:
            self._changed[key] = self._streams[key]

    def _all_changed(self) -> None:
        self._changed = dict(self._streams)
        self._has_live = any(stream.run.mode == "live" for stream in self._streams.values())

    def _trouble(self, stream: Backlog) -> m.Trouble:
        """What the stream is waiting for."""
        if not self._pool:
            return _NO_WORKER
        if (stuck := self._pool.stuck) and len(stuck) == len(self._pool):
            where = f"; one is stuck at {stuck[0]}" if stream.hello.sees_all else ""
            return m.Trouble(text=as_text(f"a worker that isn't stuck{where}"))
        if waiting_for := self._pool.waiting_for(stream.run.key):
            return m.Trouble(text=waiting_for)
        if (job := stream.next_for_worker()) and not self._pool.has_method_for(job):
            return m.Trouble(text=f"a worker that has the method {job.method:.100}")
        if stream.reading.is_awaiting_one and (stream.run.mode == "lossless" or stream.ended_at is not None):
            return _NO_READER
        if (sink := self._sink_of(stream.run.name)) is None:
            return _NO_SINK if stream.needs_sink else _NO_TROUBLE
        return self._sinks[sink]

    def _wanted(self, key: str) -> dict[str, bool]:
        """What a stream's job is to give besides its pages. A sink that has yet to come may want to read them."""
        if not (stream := self._streams.get(key)):
            return {"pictures": False}
        viewers = [each.hello for each in self._viewers.values() if each.watches(stream)]
        readers = [each.hello for each in self._roster.of(stream.run.name)]
        sink = self._sink_of(stream.run.name)
        is_read = stream.run.stored and (
            stream.run.mode == "lossless" if sink is None else bool(self._hellos[sink].ocr)
        )
        return {
            "pictures": any(each.pictures for each in viewers),
            "for_ocr": is_read or any(each.ocr for each in (*viewers, *readers)),
            "for_sorting": sink is not None and stream.run.stored and self._hellos[sink].sorts,
        }

    def _for_viewers(self) -> list[tuple[Peer, Message]]:
        messages: list[tuple[Peer, Message]] = []
        for peer, viewer in self._viewers.items():
            if viewer.newest and (viewer.ready or len(viewer.newest) > MAX_STREAMS):
                oldest = viewer.newest.pop(next(iter(viewer.newest)))
                if viewer.ready:
                    sink = self._sink_of(oldest.run.name)
                    messages.append((peer, viewer.readable(oldest, None if sink is None else self._hellos[sink].ocr)))
                viewer.ready = False
        return messages

    def _searches(self) -> list[tuple[Peer, Message]]:
        """Ask the sink about the runs that are to be resumed, once their capture nodes are gone."""
        if not self._seekers:
            return []
        busy = self._sought.keys() | {stream.run.name for stream in self._streams.values()}
        fresh = {find.name: find for find in self._seekers.values() if find.name not in busy}
        for name, find in fresh.items():
            if self._roster.of(name) and not self._expects_sink(name):  # subscribers keep no runs
                self._sought[name] = find
                self._answer(m.Found(name=name))
        fresh = {name: find for name, find in fresh.items() if self._sink_of(name) is not None}
        self._sought |= fresh
        return [(self._sink_of(name), find) for name, find in fresh.items()]

    def _answer(self, found: m.Found) -> None:
        asked = self._sought.pop(found.name, None)
        is_read = self._roster.of(found.name) or self._roster.last_audience(found.name, self._now).newcomers
        found = found.model_copy(update={"is_read": bool(is_read)})
        for seeker in [seeker for seeker, find in self._seekers.items() if find == asked]:
            del self._seekers[seeker]
            self._messages.append((seeker, found))

    def _note_node(self, hello: m.Hello, event: str) -> None:
        self._all_changed()
        if hello.role == "worker":
            self._clients.workers_changed([each for each in self._hellos.values() if each.role == "worker"])
        if hello.role not in _UNLISTED:
            who = f"Stream {hello.run.name}" if hello.run else f"A {hello.role}"
            log.info(
                "%s %s. Workers: %d, sinks: %d, streams: %d.",
                who,
                event,
                len(self._pool),
                len(self._sinks),
                len(self._streams),
            )
