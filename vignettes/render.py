"""Run the vignettes, and write each as Markdown with its output and figures.

A source is a Python script in cells: "# %%" starts code, and "# %% [markdown]" starts prose in comments.
"""

from __future__ import annotations

import argparse
import contextlib
import io
import os
import re
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import matplotlib.pyplot as plt

HERE = Path(__file__).resolve().parent
DPI = 90


def cells(source: str) -> Iterator[tuple[bool, str]]:
    """Yield whether each cell is prose, and its text."""
    _, *parts = re.split(r"^# %%(.*)\n", source, flags=re.MULTILINE)
    for kind, body in zip(parts[::2], parts[1::2], strict=True):
        is_prose = kind.strip() == "[markdown]"
        yield is_prose, (re.sub(r"^# ?", "", body, flags=re.MULTILINE) if is_prose else body).strip()


@contextlib.contextmanager
def scratch_folder() -> Iterator[None]:
    """Work where a vignette finds no files and leaves none."""
    start = Path.cwd()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        try:
            yield
        finally:
            os.chdir(start)


def run(code: str, name: str, namespace: dict[str, Any]) -> str:
    """Run a cell, and return what it printed and then its warnings."""
    with (
        contextlib.redirect_stdout(io.StringIO()) as printed,
        contextlib.redirect_stderr(io.StringIO()),  # Not being a terminal, this also turns off progress bars.
        warnings.catch_warnings(record=True) as caught,
    ):
        exec(compile(code, name, "exec"), namespace)
    messages = dict.fromkeys(f"{warning.category.__name__}: {warning.message}\n" for warning in caught)
    return "\n".join(line.rstrip() for line in (printed.getvalue() + "".join(messages)).splitlines())


def render(source: Path, out: Path) -> None:
    """Write one vignette. If it fails, its last rendering stays as it was."""
    blocks: list[str] = []
    images: dict[str, bytes] = {}
    links: list[str] = []
    namespace: dict[str, Any] = {"__name__": "__main__"}

    def show() -> None:
        for figure in map(plt.figure, plt.get_fignums()):
            path, image = f"figures/{source.stem}_{len(images) + 1}.png", io.BytesIO()
            figure.savefig(image, format="png", dpi=DPI, metadata={"Software": None})
            images[path], ax = image.getvalue(), figure.axes[0]
            links.append(f"![Plot of {ax.get_ylabel()} against {ax.get_xlabel()}]({path})")
        plt.close("all")

    with scratch_folder(), mock.patch.object(plt, "show", show):
        for is_prose, text in cells(source.read_text("utf-8")):
            blocks.append(text if is_prose else f"```python\n{text}\n```")
            if not is_prose and (output := run(text, source.name, namespace)):
                blocks.append(f"```text\n{output}\n```")
            blocks += links
            links.clear()
    blocks.append(f"---\n\nRendered from [{source.name}]({source.name}). [All vignettes](README.md).")

    (out / "figures").mkdir(parents=True, exist_ok=True)
    for stale in (out / "figures").glob(f"{source.stem}_*.png"):
        stale.unlink()
    for path, image in images.items():
        (out / path).write_bytes(image)
    (out / f"{source.stem}.md").write_text("\n\n".join(blocks) + "\n", "utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sources", nargs="*", type=Path, help="vignettes to render (default: all)")
    parser.add_argument("--out", type=Path, default=HERE, help="folder to write to (default: the sources')")
    args = parser.parse_args()
    plt.switch_backend("Agg")
    plt.rcParams.update({"axes.spines.top": False, "axes.spines.right": False})
    for source in args.sources or sorted(HERE.glob("[0-9]*_*.py")):
        render(source.resolve(), args.out.resolve())
        print(f"Rendered {source.name}")


if __name__ == "__main__":
    main()
