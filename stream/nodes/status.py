"""Asking a hub how it is doing."""

from stream.errors import InkstreamError
from stream.nodes.wire.connection import Connection, Hub
from stream.nodes.wire.messages import Ask, Status
from stream.nodes.wire.viewer import QuestionRules

_PATIENCE_SECONDS = 1.9


def ask_status(hub: Hub, seconds: float = _PATIENCE_SECONDS) -> Status:
    """Raises if the hub doesn't answer in time."""
    rules = QuestionRules(Ask())
    with Connection(hub, rules) as connection:
        answer = connection.wait_for(lambda: rules.answer, seconds)
        if not isinstance(answer, Status):
            raise InkstreamError(f"There is no answer from {connection.absence}.")
        return answer
