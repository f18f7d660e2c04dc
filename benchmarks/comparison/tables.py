"""Markdown tables."""

import math

import numpy as np


def show(title: str, headings: list[str], rows: list[list[str]]) -> None:
    print(f"\n**{title}**\n")
    for cells in (headings, ["---"] + ["---:"] * (len(headings) - 1), *rows):
        print("| " + " | ".join(cells) + " |", flush=True)


def figure(value: float) -> str:
    """Three significant digits, or the whole number."""
    if not value > 0:
        return "–"
    decimals = 2 - math.floor(math.log10(float(f"{value:.3g}")))
    return f"{value:,.{max(0, decimals)}f}"


def out_of(passed: np.ndarray) -> str:
    return f"{np.sum(passed):,} / {len(passed):,}"


TIME_HEADINGS = ["mean µs", "median µs", "p99 µs", "mean ÷ qpik's"]


def time_cells(times: np.ndarray, reference: np.ndarray) -> list[str]:
    """`reference` holds qpik's times, of which only those on the same problems count."""
    ratio = times.mean() / reference[: len(times)].mean()
    return [*map(figure, (times.mean(), np.median(times), np.percentile(times, 99), ratio))]
