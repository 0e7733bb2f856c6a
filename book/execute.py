"""Run one notebook from its .py file with papermill, and refuse a run that complained."""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import jupytext
import nbformat
from nbformat import NotebookNode

ROOT = Path(__file__).resolve().parents[1]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("[0-9]*.py"))
KERNEL = {"display_name": "Python 3 (ipykernel)", "language": "python", "name": "python3"}
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")


class NotebookError(Exception):
    """A notebook raised, timed out or left a warning in its output."""


class Run(NamedTuple):
    notebook: NotebookNode
    seconds: float
    cpu_seconds: float
    peak_megabytes: float


def read(source: Path) -> NotebookNode:
    """The unexecuted notebook that a .py file holds."""
    notebook = jupytext.read(source, fmt="py:percent")
    notebook.metadata = nbformat.from_dict({"kernelspec": KERNEL})
    return notebook


def execute(
    source: Path,
    parameters: Mapping[str, object] | None = None,
    environment: Mapping[str, str] | None = None,
    cell_timeout: int = 1800,
) -> Run:
    """Execute a notebook on one thread, in an empty folder, with only what it showed kept in the result."""
    variables = os.environ | ONE_THREAD | dict(environment or {})
    variables["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), variables["PATH"]])
    variables.pop("MPLBACKEND", None)  # Agg would drop figures in silence

    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as log:
        path = Path(folder, f"{source.stem}.ipynb")
        nbformat.write(read(source), path)
        command = [sys.executable, "-m", "papermill", path.name, path.name, "--no-progress-bar"]
        command += ["--no-request-save-on-cell-execute", "--execution-timeout", str(cell_timeout)]
        if parameters:
            command += ["--parameters_yaml", json.dumps(parameters)]
        start = time.perf_counter()
        with subprocess.Popen(command, cwd=folder, env=variables, stdout=log, stderr=log) as process:
            _, status, usage = os.wait4(process.pid, 0)  # unlike wait(), it reports time and memory
        seconds = time.perf_counter() - start
        if status:
            log.seek(0)
            text = re.sub(r"\x1b\[[0-9;]*m", "", log.read()).split("PapermillExecutionError:")[-1]
            raise NotebookError(f"{source.name} failed:\n{text[-4000:]}")
        notebook = _tidy(nbformat.read(path, as_version=4))

    if found := complaints(notebook):
        raise NotebookError("\n".join([f"{source.name} left warnings in its output:", *found]))
    megabyte = 2**20 if sys.platform == "darwin" else 2**10
    return Run(notebook, seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / megabyte)


def complaints(notebook: NotebookNode) -> list[str]:
    """Outputs that a reader should never meet: errors, warnings, progress bars and dead widgets."""
    found = []
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            where = f"In [{cell.execution_count}]"
            if output.output_type == "error":
                found.append(f"{where}: {output.ename}: {output.evalue}")
            elif output.get("name") == "stderr":
                found.append(f"{where}: {output.text[:500]}")
            elif "application/vnd.jupyter.widget-view+json" in output.get("data", {}):
                found.append(f"{where}: a widget, which is blank without a kernel")
    return found


def _tidy(notebook: NotebookNode) -> NotebookNode:
    """Drop times, paths and random identifiers, so that the same results make the same file."""
    notebook.metadata = nbformat.from_dict(
        {"kernelspec": KERNEL, "language_info": {"name": "python", "pygments_lexer": "ipython3"}}
    )
    for number, cell in enumerate(notebook.cells):
        tags = cell.metadata.get("tags")
        cell.metadata = nbformat.from_dict({"tags": tags} if tags else {})
        cell.id = f"cell-{number}"
    return notebook
