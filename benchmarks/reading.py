"""Time and memory of reading history, at two sizes to show that both grow linearly.

    python -m benchmarks.reading

Each file is read in a process of its own. Time is CPU time, and memory is the peak above what
the imports take.
"""

import multiprocessing
import re
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from edge_agent.signals import CANONICAL
from edge_agent.site import Site
from training.evaluation.table import markdown_table
from training.history.reading import read_history

TURBINES = 20


def farm(rows: int) -> pd.DataFrame:
    random = np.random.default_rng(0)
    wind = random.uniform(1, 14, rows).round(2)
    times = pd.date_range("2015-01-01", periods=rows // TURBINES, freq="10min", tz="UTC", unit="s")
    return pd.DataFrame(
        {
            "time": times.repeat(TURBINES),
            "turbine": np.tile([f"T{number:02}" for number in range(TURBINES)], len(times)),
            "wind_speed": wind,
            "power": np.minimum(1.4 * wind**3 * random.uniform(0.9, 1.1, rows), 2050).round(2),
            "ambient_temperature": random.uniform(-10, 25, rows).round(2),
            "pitch_angle": random.uniform(-1, 20, rows).round(2),
        }
    )


def write_plain(frame: pd.DataFrame, path: Path, separator: str = ",") -> None:
    options = pyarrow.csv.WriteOptions(delimiter=separator, quoting_style="none")
    pyarrow.csv.write_csv(pa.Table.from_pandas(frame, preserve_index=False), path, options)


def write_german(rows: int, path: Path) -> None:
    frame = farm(rows)
    codes, times = pd.factorize(frame["time"].dt.tz_convert("Europe/Berlin"))
    write_plain(frame.assign(time=times.strftime("%d/%m/%Y %H:%M")[codes]), path, ";")
    path.write_bytes(path.read_bytes().replace(b".", b",").replace(b"/", b"."))


def write_tagged(rows: int, path: Path) -> None:
    write_plain(farm(rows // 4).melt(["time", "turbine"], var_name="tag"), path)


def write_wide(rows: int, path: Path) -> None:
    write_plain(farm(rows), path)
    header, body = path.read_text().split("\n", 1)
    names = "".join(f",Sensor {number}" for number in range(294))
    path.write_text(f"{header}{names}\n" + body.replace("\n", ",123.45" * 294 + "\n"))


FORMS: dict[str, tuple[Callable[[int, Path], None], int]] = {
    "CSV, 6 columns": (lambda rows, path: write_plain(farm(rows), path), 4_000_000),
    "CSV, decimal commas, local time": (write_german, 4_000_000),
    "CSV, one tag a row": (write_tagged, 4_000_000),
    "Parquet, 6 columns": (lambda rows, path: farm(rows).to_parquet(path), 4_000_000),
    "CSV, 6 of 300 columns needed": (write_wide, 200_000),
}


def peak_mb() -> float:
    """Unlike `ru_maxrss`, this does not start from the parent's peak."""
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1000


def measure(path: Path) -> tuple[float, float]:
    before_mb, before_s = peak_mb(), time.process_time()
    read_history([path], Site(timezone="Europe/Berlin"), signals=CANONICAL)
    return time.process_time() - before_s, peak_mb() - before_mb


def main() -> None:
    results = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "farm"
        for form, (write, most_rows) in FORMS.items():
            for rows in (most_rows // 4, most_rows):
                write(rows, path)
                with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                    cpu_s, memory_mb = pool.submit(measure, path).result()
                size_mb = path.stat().st_size / 1e6
                results.append(
                    [form, f"{rows:,}", f"{size_mb:.0f}", f"{cpu_s:.1f}", f"{memory_mb:.0f}"]
                )
    print(markdown_table(["File", "Rows", "Size (MB)", "Time (s)", "Memory (MB)"], results))


if __name__ == "__main__":
    main()
