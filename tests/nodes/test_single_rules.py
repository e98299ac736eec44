"""One node's rules at a time."""

from stream.nodes.rules.capture import CaptureRules
from stream.nodes.rules.worker import WorkerRules
from stream.nodes.wire.messages import JobMessage, Overdue
from stream.records import Run


def test_the_time_that_compiling_takes_doesnt_make_a_job_overdue():
    now = 0
    rules = WorkerRules(is_compiling=lambda: now <= 20)
    rules.receive(JobMessage(ticket=7, recipe={}, patience=6), now)
    overdue_at = []
    while (now := now + 1) < 40:
        overdue_at += [now for message in rules.outgoing(now) if message == Overdue(ticket=7)]
    assert overdue_at == [27]


def test_a_capture_node_tells_of_new_settings_at_once():
    rules = CaptureRules(Run.begin("desk", "live"))
    rules.details |= {"method": "percentile", "parameters": {}}
    assert [[counts.method for counts in rules.outgoing(now)] for now in (0, 0.1)] == [["percentile"], []]
    rules.details |= {"method": "otsu"}
    assert [[counts.method for counts in rules.outgoing(now)] for now in (0.2, 0.3)] == [["otsu"], []]
