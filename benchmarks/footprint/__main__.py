"""The agent's CPU, memory, latency and flash writes against real Mosquitto.

    python -m benchmarks.footprint [RUN MODEL.onnx]

Without arguments it first trains and exports the default model on the bundled extract.
"""

import socket
import statistics
import sys
import tempfile
import time
from contextlib import ExitStack
from functools import partial
from itertools import repeat
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

from benchmarks.footprint.load import readings
from benchmarks.footprint.subjects import Subject, train_and_export
from edge_agent.core.backtest import backtest
from edge_agent.core.events import Alarm
from edge_agent.model.runtime import load_model
from edge_agent.sample import Sample
from tests.support.broker import Subscriber, wait_until

# Whole numbers of the agent's checkpoints, and for one turbine of its health reports too.
ONE_TURBINE_S = 30
FLEET_S = 10
WARM_UP_STEPS = 3
LATENCY_ROUNDS = 5
PAST_A_CHECKPOINT_S = 5.5
STARTS = 5


class Usage(NamedTuple):
    cpu_us_per_message: float
    resident_mb: float
    written_mb_per_day: float
    behind_ms: float = np.nan


def one_hertz(subject, manifest, turbines, seconds):
    """Warm the subject up, and return `seconds` of packets.

    The turbines' clocks are staggered, so that steps close at their true rate of one a period.
    """
    period_s, publisher = manifest.period_s, subject.publisher
    names = [f"T{number}" for number in range(turbines)]
    first_s = (time.time() // period_s - 1) * period_s
    stamps_s = first_s + np.floor(np.linspace(0, period_s, turbines, endpoint=False))
    ages_s = [step * period_s for step in range(WARM_UP_STEPS, 0, -1)] + [0, -1]
    for step, age_s in enumerate(ages_s):
        publisher.send(publisher.packets(names, stamps_s - age_s, readings(manifest, step)))
        subject.wait_until_idle()
    return [
        packet
        for second in range(2, seconds + 2)
        for packet in publisher.packets(names, stamps_s + second, readings(manifest, second))
    ]


def one_turbine(start, manifest):
    """All subjects side by side, since together they hardly load the machine."""
    with ExitStack() as stack:
        keys = [(kind, qos) for kind in ("agent", "subscriber", "torch") for qos in (0, 1)]
        subjects = {(kind, qos): stack.enter_context(start(kind, qos=qos)) for kind, qos in keys}
        packets = {key: one_hertz(s, manifest, 1, ONE_TURBINE_S) for key, s in subjects.items()}
        subjects |= {
            (kind, "idle"): stack.enter_context(start(kind)) for kind in ("agent", "torch")
        }
        subjects["imports", 0] = stack.enter_context(start("imports"))
        time.sleep(1)
        before = {key: (subject.cpu_s, subject.written_mb) for key, subject in subjects.items()}
        for second in range(ONE_TURBINE_S):
            for key in keys:
                subjects[key].publisher.send(packets[key][second : second + 1])
                time.sleep(1 / len(keys))
        return {
            key: Usage(
                (subject.cpu_s - before[key][0]) / ONE_TURBINE_S * 1e6,
                subject.resident_mb,
                (subject.written_mb - before[key][1]) / ONE_TURBINE_S * 86_400,
            )
            for key, subject in subjects.items()
        }


def fleet(start, manifest, kind, qos, turbines):
    """`behind_ms` is how long after the last message a new turbine's status takes to come."""
    with start(kind, qos=qos, limits={"turbines": turbines + 1}) as subject:
        publisher = subject.publisher
        packets = one_hertz(subject, manifest, turbines, FLEET_S)
        probe = publisher.packets(["probe"], [time.time()], readings(manifest, 0))
        with Subscriber(subject.broker.port, "rimewatch/probe/status") as seen:
            arrivals = note_arrivals(seen)
            cpu_s, written_mb, began_s = subject.cpu_s, subject.written_mb, time.perf_counter()
            publisher.send_evenly(packets + probe, turbines)
            if kind != "subscriber":
                wait_until(lambda: arrivals)
            subject.wait_until_idle()
        return Usage(
            (subject.cpu_s - cpu_s) / len(packets) * 1e6,
            subject.resident_mb,
            (subject.written_mb - written_mb) / FLEET_S * 86_400,
            (arrivals[0] - began_s - FLEET_S) * 1e3 if arrivals else np.nan,
        )


def note_arrivals(subscriber):
    # Nagle's algorithm would stall the subscriber's acknowledgements, and so the broker, for 40 ms.
    subscriber.client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    arrivals = []
    subscriber.client.on_message = lambda *_: arrivals.append(time.perf_counter())
    return arrivals


def steps_up_to_an_alarm(model):
    period_s = model.manifest.period_s
    steps = [readings(model.manifest, step, 1.0 if step < 12 else 0.4) for step in range(48)]
    samples = (Sample("new", step * period_s, values) for step, values in enumerate(steps))
    alarm = next(event for event in backtest(model, samples) if isinstance(event, Alarm))
    return steps[: round(alarm.time_s / period_s) + 1]


def alarm_latency_p99_ms(start, model, kind, qos):
    """100 turbines' deciding samples leave in one burst; each round has new turbines."""
    *history, deciding = steps_up_to_an_alarm(model)
    period_s, latencies_s = model.manifest.period_s, []
    with start(kind, qos=qos) as subject, Subscriber(subject.broker.port, "+/+/alarm") as seen:
        publisher = subject.publisher
        for round_number in range(LATENCY_ROUNDS):
            names = [f"R{round_number}T{number}" for number in range(100)]
            now_s, arrivals = time.time() // period_s * period_s, note_arrivals(seen)
            for age, values in enumerate(history, -len(history)):
                publisher.send(publisher.packets(names, repeat(now_s + age * period_s), values))
            subject.wait_until_idle()
            # In service a period passes here, and the earlier steps have long been stored.
            time.sleep(PAST_A_CHECKPOINT_S)
            assert not arrivals, "the alarms came before the deciding sample"
            packets = publisher.packets(names, repeat(now_s), deciding)
            sent_s = time.perf_counter()
            publisher.send(packets)
            wait_until(lambda arrivals=arrivals: len(arrivals) == 100, "100 alarms")
            latencies_s += [arrival_s - sent_s for arrival_s in arrivals]
    return np.percentile(latencies_s, 99) * 1e3


def start_time_s(start, kind, repeats):
    def once():
        with start(kind) as subject:
            return subject.start_s

    return statistics.median(once() for _ in range(repeats))


def row(measure, form, agent, baseline=None, torch=None, target=""):
    def cell(value):
        return "" if value is None else form.format(value)

    beside = f"{cell(baseline)} ({agent / baseline:.2f}×)" if baseline else ""
    print(f"| {measure} | {cell(agent)} | {beside} | {cell(torch)} | {target} |", flush=True)


def report(run, model_path):
    model = load_model(model_path)
    manifest, start = model.manifest, partial(Subject, run=run, model=model_path)
    print("| Measure | Agent | Bare baseline (ratio) | paho + deque + torch | Target |")
    print("|---|--:|--:|--:|---|")
    kinds = ("agent", "subscriber", "torch")
    one = one_turbine(start, manifest)
    many = {(k, qos): fleet(start, manifest, k, qos, 1_000) for qos in (0, 1) for k in kinds}
    for usages, size in ((many, "1,000 turbines"), (one, "one turbine")):
        for qos in (0, 1):
            cpu_us = (usages[kind, qos].cpu_us_per_message for kind in kinds)
            measure = f"CPU a 26-signal message, {size} at 1 Hz, QoS {qos}"
            row(measure, "{:,.0f} µs", *cpu_us, f"{2 + qos}×")
    resident_mb = (one[kind, 0].resident_mb for kind in ("agent", "imports", "torch"))
    row("Resident memory, one turbine", "{:,.0f} MB", *resident_mb, "1.25×")
    most = {("agent", qos): fleet(start, manifest, "agent", qos, 10_000) for qos in (0, 1)}
    for usages, size in ((many, 1_000), (most, 10_000)):
        report_fleet(usages, size, one["agent", 0].resident_mb)
    for qos in (0, 1):
        agent, torch = (alarm_latency_p99_ms(start, model, k, qos) for k in ("agent", "torch"))
        measure = f"Deciding sample to alarm, 100 turbines together, QoS {qos}, p99"
        row(measure, "{:,.0f} ms", agent, None, torch, "50 ms")
    repeats = {"agent": STARTS, "imports": STARTS, "torch": 1}
    row("Start to ready", "{:.2f} s", *(start_time_s(start, *r) for r in repeats.items()), "2.5×")
    agent, torch = (one[kind, "idle"].cpu_us_per_message / 1e6 for kind in ("agent", "torch"))
    row("Idle, share of a core", "{:.3%}", agent, None, torch, "0.2%")
    for usages, size in ((one, "one turbine"), (many, "1,000 turbines")):
        for qos in (0, 1):
            written_mb = usages["agent", qos].written_mb_per_day
            row(f"Written a day, {size} at 1 Hz, QoS {qos}", "{:,.0f} MB", written_mb)


def report_fleet(usages, size, one_turbine_mb):
    targets = ("one core", "no backlog", "40 MB") if size == 1_000 else ("", "", "")
    for qos in (0, 1):
        usage, name = usages["agent", qos], f"{size:,} turbines at 1 Hz, QoS {qos}"
        share = usage.cpu_us_per_message * size / 1e6
        row(f"{name}: share of a core", "{:.0%}", share, target=targets[0])
        row(f"{name}: behind after {FLEET_S} s", "{:,.0f} ms", usage.behind_ms, target=targets[1])
    more_mb = max(usages["agent", qos].resident_mb for qos in (0, 1)) - one_turbine_mb
    row(f"{size:,} turbines: memory beyond one's", "{:,.0f} MB", more_mb, target=targets[2])


if __name__ == "__main__":
    if len(sys.argv) not in (1, 3):
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory(dir=".") as scratch:
        given = [Path(argument).resolve() for argument in sys.argv[1:]]
        paths = given or train_and_export(Path(scratch).resolve())
        psutil.cpu_times_percent()
        report(*paths)
    # On a virtual machine, the neighbours show here and in the latency.
    print(f"\nThe host withheld {psutil.cpu_times_percent().steal:.1f}% of the CPU's time.")
