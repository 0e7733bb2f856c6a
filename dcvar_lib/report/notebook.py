"""What a chapter shows: computed prose, figures, tables and sliders, alike in JupyterLab and in the book."""

import ast
import base64
import difflib
import inspect
import io
import os
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import pandas as pd
from IPython.core.getipython import get_ipython
from IPython.display import display
from matplotlib.figure import Figure
from PIL import Image

from dcvar_lib.report import style, tables

PROFILES = ("full", "quick")
QUICK_BANNER = (
    "**Quick profile.** This run uses few paths and little training, to test the code. "
    'Its numbers are not the book\'s results: set `profile = "full"` for those.'
)
_DPI = 130


def setup(profile: str) -> bool:
    """Check the parameters and set the plot style. Returns whether the profile is the quick one."""
    if profile not in PROFILES:
        raise ValueError(f"profile must be one of {PROFILES}, not {profile!r}")
    if shell := get_ipython():
        _reject_unknown_parameters(shell.user_ns["In"])
    style.use()
    if profile == "quick":
        _box(QUICK_BANNER, "dcvar-quick", f"border:2px solid {style.LIMIT};padding:0.7em 1em 0")
    return profile == "quick"


def say(text: str, name: str | None = None) -> None:
    """Show Markdown, with ``$maths$``, as prose. With a ``name``, other pages of the book can include it."""
    text = inspect.cleandoc(text)
    _markdown(text)
    if name:
        _keep(f"generated/{name}.md", f"{text}\n".encode())


def figure(fig: Figure, caption: str, alt: str | None = None, name: str | None = None) -> None:
    """Show a figure above its Markdown caption. With a ``name``, other pages of the book can show it too."""
    raw, png = io.BytesIO(), io.BytesIO()
    fig.savefig(raw, format="png", dpi=_DPI)
    plt.close(fig)
    # A palette makes the committed notebooks a third of the size.
    picture = Image.open(raw).convert("RGB")
    picture.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(png, "png")
    alt = alt or " ".join(re.sub(r"[*$`\\]", "", caption).split())
    display(
        {"image/png": base64.b64encode(png.getvalue()).decode(), "text/plain": alt},
        metadata={"image/png": {"alt": alt, "width": round(100 * fig.get_figwidth())}},
        raw=True,
    )
    _caption(caption)
    if name:
        _keep(f"generated/{name}.png", png.getvalue())


def table(
    frame: pd.DataFrame,
    caption: str,
    digits: tables.Digits = 2,
    labels: Mapping[str, str] | None = None,
    name: str | None = None,
    markdown: bool = False,
) -> None:
    """Show a table under its Markdown caption, with a link to the unrounded ``name``.csv.

    ``labels`` renames columns on the page. Cells are plain text, unless ``markdown`` is set.
    """
    _caption(caption)
    name = name or "_".join(re.findall(r"[a-z0-9]+", caption.lower())[:5])
    page = f'<p class="dcvar-download" style="font-size:85%">{tables.download_link(frame, name)}</p>'
    if markdown:
        _markdown(tables.to_markdown(frame, digits, labels))
    else:
        page = tables.to_html(frame, digits, labels) + page
    display({"text/html": page, "text/plain": f"{name}.csv"}, raw=True)


def export(frame: pd.DataFrame, name: str) -> None:
    """Write one of the paper's tables, unrounded, to ``tables/name.csv`` beside the built book.

    Only a full-profile build of the book writes: a run in JupyterLab or by papermill leaves the files alone.
    """
    if os.environ.get("DCVAR_PROFILE") == "full":
        _keep(f"tables/{name}.csv", tables.to_csv(frame).encode())


class Control(NamedTuple):
    """One argument of an :func:`explore` function, as made by :func:`slider` or :func:`choice`."""

    widget: str
    label: str
    options: list[Any]
    value: Any


def slider(label: str, options: Sequence[Any], value: Any) -> Control:
    """A slider over ordered options, starting at ``value``, which joins them if it is not among them."""
    return Control("SelectionSlider", label, sorted({*options, value}), value)


def choice(label: str, options: Sequence[Any], value: Any) -> Control:
    """A drop-down list, starting at ``value``."""
    if value not in options:
        raise ValueError(f"{label} must be one of {list(options)}, not {value!r}")
    return Control("Dropdown", label, list(options), value)


def live() -> bool:
    """Whether someone is at the notebook: a front end lets the kernel ask for input, papermill does not."""
    kernel = getattr(get_ipython(), "kernel", None)
    return bool(kernel and kernel.get_parent().get("content", {}).get("allow_stdin"))


def explore(show: Callable[..., object], **controls: Control) -> None:
    """Call ``show`` with the controls' values: again at each move in a live kernel, and once in the book."""
    if not live():
        show(**{name: control.value for name, control in controls.items()})
        labels = ", ".join(control.label for control in controls.values())
        _caption(f"*Run this cell in JupyterLab (`make lab`) to vary: {labels}.*")
        return

    import ipywidgets

    widgets = {
        name: getattr(ipywidgets, control.widget)(
            description=control.label,
            options=[(f"{x:g}" if isinstance(x, float) else str(x), x) for x in control.options],
            value=control.value,
            style={"description_width": "11em"},
            layout={"width": "32em", "max_width": "95%"},
            **({"continuous_update": False} if control.widget == "SelectionSlider" else {}),
        )
        for name, control in controls.items()
    }
    output = ipywidgets.Output()

    def redraw(_: object = None) -> None:
        with output:  # an exception shows here, in place of the figure
            output.clear_output(wait=True)
            show(**{name: widget.value for name, widget in widgets.items()})

    for widget in widgets.values():
        widget.observe(redraw, "value")
    display(ipywidgets.VBox([*widgets.values(), output]))
    redraw()


def _reject_unknown_parameters(cells: Sequence[str]) -> None:
    """papermill only warns about a name that the parameters cell lacks, then runs on the default."""
    for before, cell in zip(cells, cells[1:], strict=False):
        if cell.startswith("# Parameters\n") and "profile" in (known := _assigned(before)):
            for name in sorted(_assigned(cell) - known):
                close = difflib.get_close_matches(name, known, n=1)
                hint = f" Did you mean {close[0]!r}?" if close else ""
                raise NameError(f"unknown parameter {name!r}: this notebook has {sorted(known)}.{hint}")


def _assigned(source: str) -> set[str]:
    names = (node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Name))
    return {node.id for node in names if isinstance(node.ctx, ast.Store)}


def _markdown(text: str) -> None:
    display({"text/markdown": text}, raw=True)


def _box(text: str, kind: str, css: str) -> None:
    _markdown(f'<div class="{kind}" style="{css}">\n\n{text}\n\n</div>')


def _caption(text: str) -> None:
    _box(inspect.cleandoc(text), "dcvar-caption", "font-size:90%")


def _keep(path: str, content: bytes) -> None:
    """Hand a file to the book's build, which names its folder in DCVAR_OUTPUT."""
    if folder := os.environ.get("DCVAR_OUTPUT"):
        target = Path(folder, path)
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_bytes(content)
