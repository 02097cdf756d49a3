"""Prometheus metrics, on loopback only."""

import socketserver
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler

from edge_agent.errors import InputError
from edge_agent.service.agent import Agent

HOST = "127.0.0.1"
_GAUGES = ("online", "degraded", "turbines", "alarms_active", "heating", "outbox")
_TURBINE_GAUGES = ("probability", "alarm_active", "power_loss_kw")


def render(agent: Agent) -> str:
    """The health, and each turbine's last status, in the text exposition format."""
    report = agent.station.report(online=agent.online)
    info = ",".join(_label(key, report[key]) for key in ("id", "version", "model"))
    lines = _family("info", "gauge", {info: 1})
    for name in _GAUGES:
        lines += _family(name, "gauge", {"": report[name]})
    for name, count in report["counters"].items():
        lines += _family(f"{name}_total", "counter", {"": count})
    for name in ("bad_messages_by_kind", "input_notices"):
        counts = {_label("kind", kind): count for kind, count in report[name].items()}
        lines += _family(f"{name}_total", "counter", counts)
    statuses = [t.status for t in list(agent.station.fleet.turbines.values()) if t.status]
    for name in _TURBINE_GAUGES:
        values = {_label("turbine", status.turbine): getattr(status, name) for status in statuses}
        lines += _family(f"turbine_{name}", "gauge", values)
    return "\n".join(lines) + "\n"


def _family(name: str, kind: str, values: Mapping[str, float | None]) -> list[str]:
    return [f"# TYPE rimewatch_{name} {kind}"] + [
        f"rimewatch_{name}{labels and '{' + labels + '}'} {value:.15g}"
        for labels, value in values.items()
        if value is not None
    ]


def _label(key: str, text: str) -> str:
    escaped = text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
    return f'{key}="{escaped}"'


@contextmanager
def serve_metrics(agent: Agent, port: int) -> Iterator[None]:
    class Handler(BaseHTTPRequestHandler):
        timeout = 5

        def do_GET(self) -> None:
            if self.path.partition("?")[0] != "/metrics":
                self.send_error(404, "the metrics are at /metrics")
                return
            body = render(agent).encode()
            self.send_response(200)
            self.send_header("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_: object) -> None:
            """A scrape is not worth a line."""

    # Not HTTPServer, which looks its own name up in the DNS.
    class Server(socketserver.TCPServer):
        allow_reuse_address = True

        def handle_error(self, *_: object) -> None:
            """A scraper that hangs up is its own problem."""

    try:
        server = Server((HOST, port), Handler)
    except OSError as error:
        raise InputError(
            f"'metrics.port': cannot listen on {HOST}:{port}: {error.strerror}; choose another"
        ) from None
    with server:
        threading.Thread(target=server.serve_forever, args=(1.0,), daemon=True).start()
        yield
        server.shutdown()
