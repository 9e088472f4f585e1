"""The daemon's own metrics. A label is a driver, a gateway, a job or a fixed word, and never a meter."""

from collections.abc import Callable, Iterator
from importlib.metadata import version
from typing import NamedTuple, get_args

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.metrics import disable_created_metrics
from prometheus_client.registry import Collector

from santulan.ingest.intake import Tally
from santulan.kinds import protocols
from santulan.store.ingest import Cause
from santulan_drivers.mqtt.driver import MqttDriver
from santulan_drivers.polled.bus import OUTCOMES

DRIVERS = protocols.DRIVERS
_READING_OUTCOMES = ("new", "repeated", "conflicting", "rejected")
_SECONDS = (0.01, 0.05, 0.25, 1, 2.5, 5, 15, 30, 60, 180)


class PollMetrics(NamedTuple):
    """The metrics of one polled protocol. Their names begin with the protocol's."""

    gateways: Gauge
    misconfigured: Gauge
    polls: Counter
    poll_seconds: Histogram
    poll_errors: Counter
    gateway_up: Gauge


class Metrics:
    def __init__(self) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = CollectorRegistry()
        ProcessCollector(namespace="santulan", registry=self.registry)
        gauge, counter = self._gauge, self._counter
        gauge("build_info", "The running version.", "version").labels(version("santulan")).set(1)
        self.ready = gauge("ready", "1 while /readyz answers 200.")
        self.database_up = gauge("database_up", "1 while the database answers.")
        self.has_peer = gauge("has_peer", "1 if another daemon shares its collector or its MQTT session.")
        self.restarts = counter("task_restarts", "Times that a part of the daemon failed and was restarted.", "task")

        self.readings = counter("readings", "Blocks offered to the database.", "driver", "outcome")
        self.rejections = counter("rejections", "Payloads kept with a reason.", "driver", "cause")
        self.evictions = counter("rejections_evicted", "Kept payloads that were deleted to make room.")
        self.commit_seconds = self._histogram("commit_duration_seconds", "Time to commit a group of batches.")
        self.commit_errors = counter("commit_errors", "Commits that failed and were left to the spool.")
        self.ingest_blocked = gauge("ingest_blocked", "1 while neither the database nor the spool takes data.")
        self.spool_bytes = gauge("spool_bytes", "Disk taken by data that waits for the database.")
        self.spool_limit = gauge("spool_limit_bytes", "The most that the spool may take.")
        self.spool_damaged = gauge("spool_damaged_files", "Spool files that were set aside as damaged.")

        self.polling = {driver: self._poll_metrics(driver) for driver in protocols.POLLED}
        vars(self).update(self.polling["modbus"]._asdict())  # Earlier programs look for these on the object itself.

        # Prometheus sets `job` itself on every series that it scrapes, so a daemon's job is a `task`.
        self.job_runs = counter("job_runs", "Runs of a job.", "task", "outcome")
        self.job_success = gauge("job_last_success_timestamp_seconds", "When the job last ended well.", "task")
        self.job_seconds = gauge("job_duration_seconds", "How long the job's last run took.", "task")
        self.inbox_files = counter("inbox_files", "Files taken from the watched folder.", "outcome")

        # A counter that first appears at 1 shows no increase, so each starts at 0.
        for driver in DRIVERS:
            for outcome in _READING_OUTCOMES:
                self.readings.labels(driver, outcome)
            for cause in get_args(Cause):
                self.rejections.labels(driver, cause)
        for outcome in ("done", "failed"):
            self.inbox_files.labels(outcome)

    def count(self, tally: Tally) -> None:
        for labels, readings in tally.readings.items():
            self.readings.labels(*labels).inc(readings)
        for labels, rejections in tally.rejections.items():
            self.rejections.labels(*labels).inc(rejections)
        self.evictions.inc(tally.evicted)

    def follow_broker(self, driver: MqttDriver, owned: Callable[[], bool]) -> None:
        self.registry.register(_Broker(driver, owned))

    def _poll_metrics(self, driver: str) -> PollMetrics:
        metrics = PollMetrics(
            self._gauge(f"{driver}_gateways", "This collector's gateways.", "state"),
            self._gauge(f"{driver}_meters_misconfigured", "Meters not polled for a bad profile or unit."),
            self._counter(f"{driver}_polls", "Polls of a gateway.", "outcome"),
            self._histogram(f"{driver}_poll_duration_seconds", "Time to poll a gateway and save."),
            self._counter(f"{driver}_poll_errors", "Polls in which the gateway or a meter failed.", "gateway"),
            self._gauge(f"{driver}_gateway_up", "1 if the last poll reached the gateway.", "gateway"),
        )
        for outcome in OUTCOMES:
            metrics.polls.labels(outcome)
        return metrics

    def _gauge(self, name: str, about: str, *labels: str) -> Gauge:
        return Gauge(name, about, labels, "santulan", registry=self.registry)

    def _counter(self, name: str, about: str, *labels: str) -> Counter:
        return Counter(name, about, labels, "santulan", registry=self.registry)

    def _histogram(self, name: str, about: str) -> Histogram:
        return Histogram(name, about, (), "santulan", registry=self.registry, buckets=_SECONDS)


class _Broker(Collector):
    def __init__(self, driver: MqttDriver, owned: Callable[[], bool]) -> None:
        self._driver, self._owned = driver, owned

    def collect(self) -> Iterator[Metric]:
        driver = self._driver
        yield GaugeMetricFamily("santulan_mqtt_owner", "1 while this daemon owns the session.", self._owned())
        yield GaugeMetricFamily("santulan_mqtt_subscribed", "1 while it is subscribed.", driver.subscribed)
        yield GaugeMetricFamily("santulan_mqtt_held_messages", "Messages received and not yet durable.", driver.held)
        yield CounterMetricFamily("santulan_mqtt_lost_sessions", "Sessions the broker forgot.", driver.lost_sessions)
