"""An experiment's results as a printed table, JSON, CSV and plots."""

import csv
import io
import itertools
import json
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qpik.bench.experiment import Report
from qpik.bench.runner import Outcome
from qpik.errors import import_extra
from qpik.formats.files import replacing
from qpik.formats.tables.writer import plain_text, to_json
from qpik.text import printable, table

VERSION = 1


def as_text(outcome: Outcome) -> str:
    """Return the title, the table and the notes."""
    report = outcome.report
    shown = {key: report.headings.get(key, key.replace("_", " ")) for key in _columns(report)}
    headings = {key: heading for key, heading in shown.items() if heading is not None}
    cells = [[_cell(row.get(key), report.formats.get(key)) for key in headings] for row in report.rows]
    parts = [printable(outcome.record["title"]), table([list(headings.values()), *cells])]
    return "\n\n".join([*parts, "\n".join(map(printable, report.notes))]).rstrip()


def as_json(outcome: Outcome) -> str:
    """Return the record and the rows. JSON has no NaN or infinity, so they are null."""
    report = outcome.report
    document = {
        "version": VERSION,
        **outcome.record,
        "rows": list(map(dict, report.rows)),
        "notes": report.notes,
    }
    return json.dumps(json.loads(to_json(document)), indent=2) + "\n"


def write_data(outcome: Outcome, folder: Path) -> list[Path]:
    """Write the JSON, the table and each series. Every file's name starts with the config's."""
    report, keys = outcome.report, _columns(outcome.report)
    texts = {
        f"{outcome.name}.json": as_json(outcome),
        f"{outcome.name}.csv": _csv(keys, ([row.get(key) for key in keys] for row in report.rows)),
    }
    for name, columns in report.data.items():
        flat = _flatten(columns)
        texts[_file_name(outcome, name, "csv", texts)] = _csv(list(flat), zip(*flat.values(), strict=True))
    return [write_file(folder / name, text.encode()) for name, text in texts.items()]


def write_plots(outcome: Outcome, folder: Path) -> list[Path]:
    images: dict[str, bytes] = {}
    for name, draw in outcome.report.plots.items():
        images[_file_name(outcome, name, "png", images)] = render(draw)
    return [write_file(folder / name, image) for name, image in images.items()]


def render(draw: Callable[[Any], None], kind: str = "png") -> bytes:
    """Return an image of what `draw` puts on a figure. It needs no screen, and leaves pyplot alone."""
    matplotlib = import_extra("matplotlib", "plot", "Plotting")
    figures = import_extra("matplotlib.figure", "plot", "Plotting")
    style = {"font.size": 9, "axes.grid": True, "grid.alpha": 0.3, "legend.fontsize": 8}
    image = io.BytesIO()
    with matplotlib.rc_context({**style, "lines.linewidth": 1.2}):
        figure = figures.Figure(figsize=(8, 3.6), dpi=100, layout="constrained")
        draw(figure)
        # Labels come from users' files, where a dollar sign is only a dollar sign.
        for text in figure.findobj(matplotlib.text.Text):
            text.set_parse_math("$" not in text.get_text() or "mathdefault" in text.get_text())
        figure.savefig(image, format=kind)
    return image.getvalue()


def write_file(path: Path, content: bytes) -> Path:
    """Replace a file in one step, so that an interruption leaves the old one whole."""
    with replacing(path) as scratch:
        scratch.write_bytes(content)
    return path


def _columns(report: Report) -> list[str]:
    return list(dict.fromkeys(key for row in report.rows for key in row))


def _cell(value: Any, spec: str | None) -> str:
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return format(value, spec or ("," if isinstance(value, int) else ".4g"))
    return str(value)


def _flatten(columns: Mapping[str, ArrayLike]) -> dict[str, list[Any]]:
    flat = {}
    for name, column in columns.items():
        array = np.asarray(column)
        if array.ndim == 1:
            flat[name] = array.tolist()
        else:
            flat.update({f"{name}_{index}": each.tolist() for index, each in enumerate(array.T, 1)})
    return flat


def _csv(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in itertools.chain([header], rows):
        writer.writerow(plain_text(cell) if isinstance(cell, str) else cell for cell in row)
    return text.getvalue()


def _file_name(outcome: Outcome, name: str, suffix: str, taken: Mapping[str, Any]) -> str:
    """Make a label into a file name of its own, which cannot leave the folder."""
    words = "_".join(re.findall(r"[a-z0-9]+", name.lower()))[:80]
    stem = f"{outcome.name}_{words}".rstrip("_")
    candidates = (f"{stem}{f'_{count}' if count > 1 else ''}.{suffix}" for count in range(1, len(taken) + 2))
    return next(each for each in candidates if each not in taken)
