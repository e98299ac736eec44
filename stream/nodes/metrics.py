"""The hub's status for Prometheus."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import get_args
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from prometheus_client import CollectorRegistry, make_wsgi_app, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from stream.errors import BadValue, InkstreamError
from stream.nodes.wire.address import Address
from stream.nodes.wire.messages import Health, Status
from stream.text import printable

_COUNTS = ("captured", "written", "shown", "dropped", "failed", "unmatched")


class Metrics(Collector):
    """The last status that the hub reported, as Prometheus metrics."""

    def __init__(self) -> None:
        self._status = Status(workers=0, sinks=0, viewers=0, streams=())

    def update(self, status: Status) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        status = self._status
        for role in ("workers", "sinks", "viewers"):
            yield GaugeMetricFamily(f"inkstream_{role}", f"Connected {role}.", getattr(status, role))
        yield GaugeMetricFamily("inkstream_workers_stuck", "Workers that are overdue.", len(status.stuck))
        labels = ["stream", "started"]
        counters = {
            name: CounterMetricFamily(f"inkstream_frames_{name}", f"Frames {name}.", labels=labels) for name in _COUNTS
        }
        queued = GaugeMetricFamily("inkstream_frames_queued", "Frames that the hub holds.", labels=labels)
        delay = GaugeMetricFamily("inkstream_delay_seconds", "Recent median, capture to disk.", labels=labels)
        waiting = GaugeMetricFamily(
            "inkstream_waiting", "1 while a stream waits for a node or a camera.", labels=labels
        )
        age = GaugeMetricFamily("inkstream_frame_age_seconds", "Since a camera's last picture.", labels=labels)
        unwell = GaugeMetricFamily("inkstream_camera_unwell", "1 while a camera is so.", labels=[*labels, "state"])
        for stream in status.streams:
            values = [stream.run.name, stream.run.started]
            for name, counter in counters.items():
                counter.add_metric(values, getattr(stream.tally, name))
            queued.add_metric(values, stream.queued)
            delay.add_metric(values, stream.tally.delay_ms / 1000)
            waiting.add_metric(values, bool(stream.waiting or stream.tally.trouble))
            if stream.tally.frame_age is not None:
                age.add_metric(values, stream.tally.frame_age)
                for state in filter(None, get_args(Health)):
                    unwell.add_metric([*values, state], stream.tally.health == state)
        yield from (*counters.values(), queued, delay, waiting, age, unwell)
        yield GaugeMetricFamily("inkstream_frames_unread", "Frames that wait for OCR.", status.behind("unread"))
        for kind in ("undelivered", "refused"):
            yield GaugeMetricFamily(f"inkstream_documents_{kind}", f"Documents {kind}.", status.behind(kind))

    def with_healthz(self, application: WSGIApplication) -> WSGIApplication:
        """The application, with the route /healthz before it."""

        def answer(request: WSGIEnvironment, start: StartResponse) -> Iterable[bytes]:
            if request["PATH_INFO"] != "/healthz":
                return application(request, start)
            faults = self._status.faults()
            headers = [("Content-Type", "text/plain; charset=utf-8"), ("X-Content-Type-Options", "nosniff")]
            start("503 Service Unavailable" if faults else "200 OK", headers)
            return [f"{printable(line)}\n".encode() for line in faults or ["ok"]]

        return answer


@contextmanager
def serving_metrics(address: Address, insecure: bool) -> Iterator[tuple[Metrics, Address]]:
    """Serve /metrics and /healthz from a thread. Gives the metrics to update, and the address that they got."""
    if not (insecure or address.is_loopback):
        raise BadValue(f"Keys don't cover metrics, so serving them on {address} needs --insecure.")
    metrics, registry = Metrics(), CollectorRegistry()
    registry.register(metrics)
    try:
        server, _ = start_http_server(address.port, address.host, registry)
    except OSError as error:
        raise InkstreamError(f"Can't serve metrics on {address}: {error.strerror}.") from None
    server.set_app(metrics.with_healthz(make_wsgi_app(registry)))
    with server:
        try:
            yield metrics, Address(address.host, server.server_port)
        finally:
            server.shutdown()
