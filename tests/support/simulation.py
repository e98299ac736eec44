"""The nodes' real rules on a network that delays, repeats, reorders and loses packets, with a made-up clock."""

import random
from collections import deque

from stream.nodes.rules.capture import CaptureRules
from stream.nodes.rules.client import ClientRules
from stream.nodes.rules.hub import HubRules
from stream.nodes.rules.sink import LosslessRules, SinkRules
from stream.nodes.rules.worker import WorkerRules
from stream.nodes.wire.link import Broken
from stream.nodes.wire.messages import DoneMessage, FrameMessage, Hello, JobMessage, Outcome, Part, Trouble
from stream.nodes.wire.session import Session, SessionRouter
from stream.page.ocr.options import OcrOptions
from stream.records import Ledger, Origin, Run

TICK = 0.1
POISON, ENDLESS = b"poison", b"endless"


class Node:
    """One process. Each session has its own pair of queues, as each socket has."""

    def __init__(self, world):
        self.world, self.frozen_until = world, 0
        self.crash()

    def crash(self):
        self.rules = self.make_rules()
        self.reconnect()

    def reconnect(self):
        self.session, self.inbox = Session(self.rules, self.world.now), deque()
        self.peer = self.world.connect(self)

    def step(self):
        try:
            for packet in self.world.take(self.inbox):
                self.session.receive(packet, self.world.now)
            self.act()
            self.world.uplinks[self.peer].extend(self.session.outgoing(self.world.now))
        except Broken:
            self.reconnect()


class Camera(Node):
    def __init__(self, world, name, mode, contents):
        self.run, self.contents = Run.begin(name, mode), contents
        self.pause_before_last = False
        super().__init__(world)

    def make_rules(self):
        return CaptureRules(self.run)

    def act(self):
        index = self.rules.captured
        if index == len(self.contents):
            self.rules.ending = True
        elif self.run.mode == "live" or self.rules.has_room:
            if index == len(self.contents) - 1 and self.pause_before_last:
                return
            origin = Origin(index=index, captured_at="", source="")
            part = Part.of("image", "gray", (1, len(self.contents[index])), self.contents[index])
            self.rules.offer(FrameMessage(origin=origin, recipe={}, parts=[part]), self.world.now)


class Worker(Node):
    make_rules = WorkerRules

    def act(self):
        job, self.job = getattr(self, "job", None), None
        if job and job.parts[0].content == POISON:
            self.crash()
        elif job and job.parts[0].content != ENDLESS:
            answer = job.parts[0].content[::-1]
            part = Part.of("image", "bits", (1, 8 * len(answer)), answer)
            self.rules.finish(job, DoneMessage(ticket=job.ticket, outcome=Outcome(), parts=[part]))
        self.job = self.rules.next_job()


class ReadingWorker(Worker):
    """One of the two sessions of a worker that has those OCR languages."""

    def __init__(self, world, role, languages):
        self.hello = Hello(role=role, installed={"tesseract": languages})
        super().__init__(world)

    def make_rules(self):
        return WorkerRules(self.hello)

    def act(self):
        if job := self.rules.next_job():
            assert job.ocr.are_met_by(self.hello.installed) if self.hello.role == "ocr" else not job.ocr
        super().act()


class Client(Node):
    """It sends each content as a job: a frame, or with a language, a page to read."""

    def __init__(self, world, contents, language=None):
        super().__init__(world)
        for each in contents:
            part = Part.of("image", "gray", (1, len(each)), each)
            self.rules.submit(JobMessage(ocr=language and OcrOptions.of(language), parts=[part]))

    make_rules = ClientRules

    def act(self):
        """Its rules do it all."""

    @property
    def answers(self):
        return sorted((answer.ticket, answer.parts[0].content) for answer in self.rules.answers)


class Sink(Node):
    make_rules = SinkRules

    def act(self):
        batch, self.batch = getattr(self, "batch", None), None
        if batch and self.world.chance(0.05):
            self.rules.postpone(batch, Trouble(text="the disk"), self.world.now)
        elif batch:
            lines = self.world.disk.setdefault(batch.run.name, [])
            for message in (each for each in batch.results if each.origin.index > ledger_of(lines).last):
                lines.append((message.origin.index, message.parts[0].content if message.parts else None))
            if self.world.chance(0.03):
                return self.crash()  # written, and never confirmed
            self.rules.stored(batch, ledger_of(lines))
        self.batch = self.rules.next_batch(self.world.now)
        return None

    def crash(self):
        self.batch = None
        super().crash()


class Subscriber(Node):
    """A program that reads without loss. Each of its lives has a name of its own."""

    def __init__(self, world):
        self.pages, self.lives = [], 0
        super().__init__(world)

    def make_rules(self):
        self.lives += 1
        self.in_hand = None
        return LosslessRules(f"reader_{self.world.random.getrandbits(40)}")

    def act(self):
        if self.in_hand:
            self.rules.done(self.in_hand)
        self.in_hand = self.rules.next_result()
        if self.in_hand:
            self.pages.append((self.in_hand.origin.index, self.in_hand.parts[0].content))


def ledger_of(lines):
    failed = sum(data is None for _, data in lines)
    return Ledger(last=lines[-1][0] if lines else -1, written=len(lines) - failed, failed=failed)


class World:
    def __init__(self, seed, workers=2):
        self.random, self.now, self.storm = random.Random(seed), 0.0, 0.0
        self.uplinks, self.owners, self.disk = {}, {}, {}
        self.restart_hub()
        self.cameras, self.clients, self.subscribers = [], [], []
        self.finished_without_sink = set()
        self.others = [Sink(self), *(Worker(self) for _ in range(workers))]

    def restart_hub(self):
        self.hub_rules = HubRules()
        self.hub = SessionRouter(self.hub_rules)

    def watch_the_hub(self):
        """Which live frames have a result at the hub, before it looks for a sink to send them to."""
        streams = [stream for stream in self.hub_rules._streams.values() if stream.run.mode == "live"]
        return {frame.origin.index for stream in streams for frame in stream._frames if frame.job.outcome}

    def add_camera(self, name, mode, contents):
        self.cameras.append(Camera(self, name, mode, contents))
        return self.cameras[-1]

    def add_client(self, contents, language=None):
        self.clients.append(Client(self, contents, language))
        return self.clients[-1]

    def add_subscriber(self):
        self.subscribers.append(Subscriber(self))
        return self.subscribers[-1]

    def add_reading_worker(self, *languages):
        self.others += [ReadingWorker(self, role, languages) for role in ("worker", "ocr")]

    def connect(self, node):
        peer = len(self.owners)
        self.uplinks[peer], self.owners[peer] = deque(), node
        return peer

    def chance(self, probability):
        return self.random.random() < probability * self.storm

    def take(self, queue):
        while queue and not self.chance(0.05):
            if len(queue) > 1 and self.chance(0.005):
                queue[0], queue[1] = queue[1], queue[0]
            packet = queue[0] if self.chance(0.03) else queue.popleft()
            if not self.chance(0.005):
                yield packet

    def step(self):
        self.now += TICK
        if self.chance(0.02):
            self.restart_hub()
        for peer in self.random.sample(list(self.uplinks), len(self.uplinks)):
            for packet in self.take(self.uplinks[peer]):
                self.hub.receive(peer, packet, self.now)
            if self.owners[peer].peer != peer and not self.uplinks[peer]:
                del self.uplinks[peer]
        finished, packets = self.watch_the_hub(), self.hub.outgoing(self.now)
        self.finished_without_sink |= set() if self.hub_rules._sinks else finished
        for peer, packet in packets:
            if self.owners[peer].peer == peer:
                self.owners[peer].inbox.append(packet)
            elif not self.chance(0.5):  # a closed socket is often noticed at the next send
                self.hub.drop(peer)
        for node in self.cameras + self.clients + self.subscribers + self.others:
            if self.chance(0.01):
                node.frozen_until = self.now + self.random.uniform(0, 6)
            if node in self.others and self.chance(0.02):
                node.job = None
                node.crash()
            if self.now >= node.frozen_until:
                node.step()

    def run(self, steps, storm=0.0):
        self.storm = storm
        for _ in range(steps):
            if all(camera.rules.closed for camera in self.cameras) and not self.clients:
                return
            self.step()
