"""The chart of compare.py's figures."""

from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

# Each engine's colour and marker.
SERIES = {
    "sparflow": ("#0072b2", "o"),
    "duckdb": ("#e69f00", "s"),
    "oxigraph": ("#009e73", "^"),
    "nemo": ("#cc79a7", "D"),
    "sparq": ("#d55e00", "v"),
    "update": ("#0072b2", "x"),
}
NAMES = {"duckdb": "DuckDB", "oxigraph": "Oxigraph", "nemo": "Nemo", "update": "sparflow, one update"}


def draw(seconds: dict[str, dict[str, float]], path: Path) -> None:
    """`seconds` has each query's time in each series that has one."""
    figure = Figure(figsize=(8.5, 4.2), layout="constrained")
    axes = figure.subplots()
    axes.set_yticks(range(len(seconds)), list(seconds))
    for series, (colour, marker) in SERIES.items():
        points = [(times[series], row) for row, times in enumerate(seconds.values()) if series in times]
        if points:
            axes.scatter(*zip(*points, strict=True), color=colour, marker=marker, label=NAMES.get(series, series), zorder=2)
    axes.set(xscale="log", xlabel="Seconds to load and answer, or to update (further left is faster)")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.invert_yaxis()
    axes.grid(color="#e4e4e4")
    figure.legend(loc="outside upper center", ncols=len(SERIES), frameon=False)
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "sparflow"}):
        figure.savefig(path, metadata={"Date": None})
