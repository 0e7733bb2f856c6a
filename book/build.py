"""Build the book: execute each notebook once, then render a clean staged copy with every warning fatal."""

import argparse
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

import nbformat
import yaml

from book.execute import KERNEL, ROOT, NotebookError, Run, execute

# The long chapters start first, so the workers finish together. 06, 10 and 11 only read the others' results.
FIRST = ("03", "05", "12", "07", "02", "08", "09", "04", "01")
LINKED = ("book/glossary", "book/references")  # every build has them, as any page may link to an entry


def pages() -> list[str]:
    """The pages in reading order, as paths from the root without a suffix."""
    toc = yaml.safe_load((ROOT / "_toc.yml").read_text())
    return [toc["root"], *(chapter["file"] for part in toc["parts"] for chapter in part["chapters"])]


def build(chosen: list[str], profile: str, out: Path, jobs: int) -> None:
    """Leave the chosen pages in ``out``/html, with a placeholder for each of the others."""
    staging = out / "staging"
    # `jupyter-book build .` leaves these two beside its pages.
    ours = staging.exists() or all((out / name).exists() for name in ("generated", ".doctrees"))
    if not ours and any((out / name).exists() for name in ("executed", "html")):
        sys.exit(f"{out} holds files that this build did not make: choose another --out")
    for folder in (staging, out / "executed"):
        shutil.rmtree(folder, ignore_errors=True)
    for folder in (staging / "book", staging / "notebooks", out / "executed"):
        folder.mkdir(parents=True)

    sources = [ROOT / f"{page}.py" for page in chosen if page.startswith("notebooks/")]
    if missing := [
        page for page in chosen if not any((ROOT / page).with_suffix(s).exists() for s in (".py", ".md"))
    ]:
        sys.exit(f"listed in _toc.yml but missing: {', '.join(missing)}")
    _execute_all(sources, profile, out, jobs)
    if (staging / "tables").exists():
        shutil.copytree(staging / "tables", out / "tables", dirs_exist_ok=True)

    shutil.copy(ROOT / "_config.yml", staging)
    shutil.copy(ROOT / "_toc.yml", staging)
    shutil.copy(ROOT / "book/references.bib", staging / "book")
    for page in pages():
        _stage(page, page in (*chosen, *LINKED), out)
    _render(staging)
    shutil.rmtree(out / "html", ignore_errors=True)
    (staging / "_build/html").rename(out / "html")


def _execute_all(sources: list[Path], profile: str, out: Path, jobs: int) -> None:
    """A failure does not stop the other notebooks: what they compute is cached for the next build."""
    parameters = {} if profile == "full" else {"profile": profile}
    environment = {"DCVAR_OUTPUT": str(out / "staging"), "DCVAR_PROFILE": profile}
    queue = sorted(sources, key=lambda source: (*FIRST, source.name[:2]).index(source.name[:2]))
    print(f"Executing {len(queue)} notebooks, {jobs} at a time, in the {profile} profile", flush=True)
    failed, cpu_seconds = [], 0.0
    pool = ThreadPoolExecutor(jobs)
    try:
        runs = {pool.submit(execute, source, parameters, environment): source.stem for source in queue}
        for future in as_completed(runs):
            name = runs[future]
            try:
                run = future.result()
            except NotebookError as error:
                print(error, file=sys.stderr, flush=True)
                failed.append(name)
                continue
            nbformat.write(run.notebook, out / f"executed/{name}.ipynb")
            cpu_seconds += run.cpu_seconds
            print(f"  {name:24}{_cost(run)}", flush=True)
    finally:
        pool.shutdown(cancel_futures=True)  # after Ctrl-C, start no other notebook
    print(f"Executed in {cpu_seconds:.0f} s of CPU", flush=True)
    if failed:
        sys.exit(f"failed: {', '.join(sorted(failed))}")


def _cost(run: Run) -> str:
    used = f"{run.seconds:5.0f} s {run.cpu_seconds:5.0f} s of CPU {run.peak_megabytes:6.0f} MB at peak"
    miscounted = run.solves != run.solves_announced
    return f"{used} {run.solves:4} solves" + (
        f", but nb.setup says {run.solves_announced}" if miscounted else ""
    )


def _stage(page: str, chosen: bool, out: Path) -> None:
    target = out / "staging" / page
    placeholder = f"# {target.name}\n\nThis page is not part of this partial build.\n"
    if page.startswith("book/"):
        text = (ROOT / f"{page}.md").read_text("utf-8") if chosen else placeholder
        target.with_suffix(".md").write_text(text, "utf-8")
        return
    if chosen:
        notebook = nbformat.read(out / f"executed/{target.name}.ipynb", as_version=4)
    else:
        cells = [nbformat.v4.new_markdown_cell(placeholder)]
        notebook = nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": KERNEL})
    nbformat.write(notebook, target.with_suffix(".ipynb"))


def _render(staging: Path) -> None:
    # Run from the root, where Python finds the extension book.extension.
    command = [sys.executable, "-c", "from jupyter_book.cli.main import main; main()", "build", str(staging)]
    result = subprocess.run(
        [*command, "-W", "-n", "--keep-going", "-q"], cwd=ROOT, capture_output=True, text=True
    )
    if result.returncode:
        sys.exit(f"the book did not render cleanly:\n{result.stderr}")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m book.build", description=__doc__)
    parser.add_argument(
        "--only", nargs="+", metavar="PAGE", help="pages by the start of their names: 03 intro api"
    )
    parser.add_argument("--profile", choices=("full", "draft", "quick"), default="full")
    parser.add_argument(
        "--out", type=Path, help="default: _build, or _build/preview for any other profile or a partial book"
    )
    parser.add_argument("--jobs", type=int, default=2, help="notebooks to run at a time (default: 2)")
    parser.add_argument(
        "--shots", action="store_true", help="check the pages in Chromium and save screenshots"
    )
    options = parser.parse_args()

    names = {Path(page).name: page for page in pages()}
    for start in options.only or ():
        if not any(name.startswith(start) for name in names):
            parser.error(f"no page starts with {start!r}; the pages are {', '.join(names)}")
    if options.jobs < 1:
        parser.error("--jobs must be at least 1")
    chosen = [page for name, page in names.items() if name.startswith(tuple(options.only or [""]))]
    whole = options.profile == "full" and not options.only
    out = (options.out or ROOT / ("_build" if whole else "_build/preview")).resolve()

    start = time.perf_counter()
    build(chosen, options.profile, out, options.jobs)
    print(f"Built in {time.perf_counter() - start:.0f} s: {(out / 'html/index.html').as_uri()}")
    if options.shots:
        from book.pages import report

        report([out / f"html/{page}.html" for page in chosen], out / "shots")


if __name__ == "__main__":
    main()
