"""CPU time to decode one 26-signal sample in each input format, beside `json.loads`.

Run: python -m benchmarks.decoding
"""

import json
import random
import time
from collections.abc import Callable, Sequence

from edge_agent.inputs.config import Field, InputConfig
from edge_agent.inputs.decoder import create_decoder
from edge_agent.inputs.encoding import encode_sample
from edge_agent.sample import Sample
from edge_agent.signals import REQUIRED, describe_signal

NAMES = (*REQUIRED, *(f"signal_{number:02}" for number in range(23)))
SAMPLES = 1_000
ROUNDS = 9
START_S = 1_422_588_600.0
CONFIGS = {
    "json": InputConfig(),
    "json, nested and scaled": InputConfig(
        fields={name: Field(f"data.{name}", scale=0.1) for name in NAMES}
    ),
    "tags (26 messages)": InputConfig(format="tags"),
    "kepware": InputConfig(format="kepware"),
    "opcua": InputConfig(format="opcua"),
}
Messages = Sequence[tuple[str, bytes]]


def one_hertz_samples() -> list[Sample]:
    generator = random.Random(0)
    return [
        Sample("T1", START_S + second, {name: round(generator.uniform(0, 50), 2) for name in NAMES})
        for second in range(SAMPLES)
    ]


def parse_only(messages: Messages) -> Callable[[], None]:
    def run() -> None:
        for _, payload in messages:
            json.loads(payload)

    return run


def decode_all(config: InputConfig, messages: Messages) -> Callable[[], None]:
    def run() -> None:
        decoder = create_decoder(config, [describe_signal(name) for name in NAMES], 600.0)
        for topic, payload in messages:
            decoder.decode(topic, payload, START_S, False)

    return run


def least_cpu_us(*jobs: Callable[[], None]) -> list[float]:
    """The jobs take turns, so that a busy spell hits them alike."""
    least = [float("inf")] * len(jobs)
    for _ in range(ROUNDS):
        for index, job in enumerate(jobs):
            started_s = time.process_time()
            job()
            least[index] = min(least[index], (time.process_time() - started_s) / SAMPLES * 1e6)
    return least


def main() -> None:
    samples = one_hertz_samples()
    print("| Format | Decoding, µs a sample | `json.loads` alone, µs | Ratio |\n|---|---|---|---|")
    for name, config in CONFIGS.items():
        messages = [message for sample in samples for message in encode_sample(config, sample)]
        decoding_us, parsing_us = least_cpu_us(decode_all(config, messages), parse_only(messages))
        print(f"| {name} | {decoding_us:.1f} | {parsing_us:.1f} | {decoding_us / parsing_us:.2f} |")


if __name__ == "__main__":
    main()
