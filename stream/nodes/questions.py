"""One question to a hub, and its answer."""

import threading

from stream.errors import InkstreamError
from stream.waiting import Waiting
from stream.wire.connection import Connection, Hub
from stream.wire.messages import Ask, Find, Found, Status
from stream.wire.viewer import QuestionRules

_PATIENCE_SECONDS = 1.9


def ask_status(hub: Hub, seconds: float = _PATIENCE_SECONDS) -> Status:
    rules = QuestionRules(Ask())
    with Connection(hub, rules) as connection:
        answer = connection.wait_for(lambda: rules.answer, seconds)
        if not answer or not isinstance(answer.message, Status):
            raise InkstreamError(f"There is no answer from {connection.absence}.")
        return answer.message


def find_run(hub: Hub, name: str, stop: threading.Event) -> Found:
    """The newest run of a stream, from the sink that wrote it."""
    rules, waiting = QuestionRules(Find(name=name)), Waiting()
    with Connection(hub, rules) as connection:
        while not stop.is_set():
            answer = connection.wait_for(lambda: rules.answer)
            if answer and isinstance(answer.message, Found):
                return answer.message
            waiting.on(f"a sink, and for any other stream named {name} to end" * connection.connected)
    return Found(name=name)
