"""Farms' messages in every input format, written without the product's own encoder."""

import csv
import gzip
import json
import random
import struct
from datetime import UTC, datetime
from functools import cache

from edge_agent.inputs.config import InputConfig
from edge_agent.inputs.decoder import create_decoder
from edge_agent.sample import Sample
from edge_agent.settings import build
from edge_agent.signals import CANONICAL, REQUIRED
from rimewatch.sample_data import EXTRACT

PERIOD_S = 600.0
# 2015-01-30T03:30:00Z, the start of a period.
T0 = 1_422_588_600.0
# Arrival times are far from the stamps, as in a replay, unless a test says otherwise.
NOW = 1_800_000_000.0
FARM_NAMES = {"wind_speed": "Ws_avg", "power": "P_avg", "ambient_temperature": "Ot_avg"}
INT8, INT16, INT32, INT64, UINT32, FLOAT, DOUBLE, BOOLEAN, TEMPLATE = 1, 2, 3, 4, 7, 9, 10, 11, 19


def config_of(**settings):
    return build(InputConfig, settings, key="input")


def decoder_for(*extra_signals, period_s=PERIOD_S, max_turbines=100, **settings):
    signals = [CANONICAL[name] for name in (*REQUIRED, *extra_signals)]
    return create_decoder(config_of(**settings), signals, period_s, max_turbines=max_turbines)


def as_bytes(payload):
    return payload if isinstance(payload, bytes) else json.dumps(payload).encode()


def send(decoder, topic, payload, at=NOW, retained=False):
    return decoder.decode(topic, as_bytes(payload), at, retained)


def iso(time_s):
    return datetime.fromtimestamp(time_s, UTC).isoformat().replace("+00:00", "Z")


@cache
def icing_day(turbine="R80711", start="2014-12-03T00:00Z", hours=24):
    """La Haute Borne's ten-minute rows of a day with probable icing (model-labelled)."""
    start_s = datetime.fromisoformat(start).timestamp()
    with gzip.open(EXTRACT, "rt") as file:
        header = next(file)
        lines = [line for line in file if line.startswith(f"{turbine},{start[:8]}")]
    samples = []
    for row in csv.DictReader([header, *lines]):
        time_s = datetime.fromisoformat(row["Date_time"]).timestamp()
        if 0 <= time_s - start_s < hours * 3600:
            values = {signal: float(row[name]) for signal, name in FARM_NAMES.items()}
            samples.append(Sample(turbine, time_s, values))
    return samples


def at_one_hertz(samples):
    """Seeded gusts around each ten-minute mean, in pairs that leave the mean as it is."""
    generator = random.Random(7)
    for turbine, start_s, means, _ in samples:
        for second in range(0, int(PERIOD_S), 2):
            gust = generator.uniform(0, 0.15)
            for offset, share in enumerate((gust, -gust)):
                values = means | {name: means[name] * (1 + share) for name in REQUIRED[:2]}
                yield Sample(turbine, start_s + second + offset, values)


def changes_of(samples):
    """Each sample with only the values that differ from the one before."""
    before = {}
    for sample in samples:
        yield sample._replace(values={k: v for k, v in sample.values.items() if before.get(k) != v})
        before = sample.values


def _varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _varint(number >> 7)


def field(number, value):
    """One field of a Protocol Buffers message; nothing for None."""
    if value is None:
        return b""
    if isinstance(value, int):
        return _varint(number << 3) + _varint(value)
    data = value.encode() if isinstance(value, str) else value
    return _varint(number << 3 | 2) + _varint(len(data)) + data


def metric(name, value, datatype=None, *, alias=None, time_s=None, historical=None, quality=None):
    """A Sparkplug metric. An int goes as it is given, and a list is a template's members."""
    head = field(1, name) + field(2, alias) + field(3, time_s and round(time_s * 1000))
    head += field(4, datatype) + field(5, historical)
    if quality is not None:
        head += field(9, field(1, "Quality") + field(2, field(1, INT32) + field(3, quality)))
    if value is None:
        return head + field(7, True)
    if isinstance(value, float):
        return head + _varint(13 << 3 | 1) + struct.pack("<d", value)
    if isinstance(value, list):
        return head + field(18, b"".join(field(2, member) for member in value))
    return head + field(10 if value < 2**32 else 11, value)


def sparkplug(seq, *metrics, time_s=None):
    body = b"".join(field(2, entry) for entry in metrics)
    return field(1, time_s and round(time_s * 1000)) + body + field(3, seq)


def _plain_json(samples):
    for turbine, time_s, values, _ in samples:
        yield time_s, f"scada/{turbine}", {"time": iso(time_s)} | values


def _nested_json(samples):
    for turbine, time_s, values, _ in samples:
        yield (
            time_s,
            "farm/data",
            {
                "meta": {"unit": turbine, "ms": round(time_s * 1000)},
                "wind": [{"kmh": values["wind_speed"] * 3.6}],
                "grid": {"deciwatts": values["power"] * 10_000},
                "air": {"value": str(values["ambient_temperature"] + 273.15), "quality": "GOOD"},
            },
        )


def _json_batches(samples):
    samples = list(samples)
    for start in range(0, len(samples), 6):
        batch = samples[start : start + 6]
        rows = [{"time": sample.time_s} | sample.values for sample in reversed(batch)]
        yield batch[-1].time_s, "farm/batch", {"turbine": batch[0].turbine, "rows": rows}


def _json_without_time(samples):
    for turbine, time_s, values, _ in samples:
        yield time_s, f"scada/{turbine}", values


def _bare_tags(samples):
    for turbine, time_s, values, _ in changes_of(samples):
        for signal, value in values.items():
            yield time_s, f"scada/{turbine}/{FARM_NAMES[signal]}", repr(value).encode()


def _stamped_tags(samples):
    for turbine, time_s, values, _ in changes_of(samples):
        for signal, value in values.items():
            yield time_s, f"scada/{turbine}/{FARM_NAMES[signal]}", {"value": value, "ts": time_s}


def _kepware(samples):
    for turbine, time_s, values, _ in changes_of(samples):
        entries = [
            {"id": f"Farm.{turbine}.{FARM_NAMES[name]}", "v": v, "q": True, "t": int(time_s * 1000)}
            for name, v in values.items()
        ]
        yield time_s, "iotgateway", {"timestamp": int(time_s * 1000) + 250, "values": entries}


def _opcua(samples):
    latest = {}
    for count, (turbine, time_s, values, _) in enumerate(changes_of(samples)):
        delta = {
            FARM_NAMES[name]: {"Value": value, "SourceTimestamp": iso(time_s)}
            for name, value in values.items()
        }
        latest |= delta
        frame = {
            "DataSetWriterName": turbine,
            "Timestamp": iso(time_s),
            "MessageType": "ua-deltaframe" if count % 10 else "ua-keyframe",
            "Payload": delta if count % 10 else dict(latest),
        }
        yield time_s, "opcua/json/data/plc/farm", {"MessageType": "ua-data", "Messages": [frame]}


def _sparkplug(samples):
    aliases = {signal: alias for alias, signal in enumerate(FARM_NAMES)}
    for count, (turbine, time_s, values, _) in enumerate(changes_of(samples)):
        if count == 0:
            yield time_s, "spBv1.0/Farm/NBIRTH/edge", sparkplug(0, metric("bdSeq", 0, INT64))
            kind = "DBIRTH"
            metrics = [
                metric(FARM_NAMES[k], v, DOUBLE, alias=aliases[k]) for k, v in values.items()
            ]
        else:
            kind = "DDATA"
            metrics = [metric(None, v, alias=aliases[k]) for k, v in values.items()]
        payload = sparkplug((count + 1) % 256, *metrics, time_s=time_s)
        yield time_s, f"spBv1.0/Farm/{kind}/edge/{turbine}", payload


_NESTED_FIELDS = {
    "turbine": "meta.unit",
    "time": "meta.ms",
    "wind_speed": {"name": "wind[0].kmh", "unit": "km/h"},
    "power": {"name": "grid.deciwatts", "unit": "W", "scale": 0.1},
    "ambient_temperature": {"name": "air", "unit": "K"},
}
# The `input:` settings, and what gives each message's time of sending, topic and payload.
STAMPED_FORMATS = {
    "json": ({}, _plain_json),
    "nested json": ({"topic": "farm/data", "fields": _NESTED_FIELDS}, _nested_json),
    "json batches": ({"topic": "farm/batch", "batch": "rows"}, _json_batches),
    "stamped tags": ({"format": "tags", "fields": FARM_NAMES}, _stamped_tags),
    "kepware": ({"format": "kepware", "fields": FARM_NAMES}, _kepware),
    "opcua": ({"format": "opcua", "fields": FARM_NAMES}, _opcua),
    "sparkplug": ({"format": "sparkplug", "fields": FARM_NAMES}, _sparkplug),
}
UNSTAMPED_FORMATS = {
    "json without time": ({}, _json_without_time),
    "bare tags": ({"format": "tags", "fields": FARM_NAMES}, _bare_tags),
}
FORMATS = STAMPED_FORMATS | UNSTAMPED_FORMATS
