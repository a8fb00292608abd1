"""The Python examples in the README and docs/ run, and their links lead somewhere."""

import inspect
import re
import subprocess
import sys

import pytest
from pages import PAGES, ROOT, examples

import iqbart


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path):
    code = "\n".join(examples(page))
    result = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    links = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_reference_names_everything_public():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    names = [*iqbart.__all__, *inspect.signature(iqbart.iqbart).parameters]
    names += [
        name for fit in (iqbart.IQBARTFit, iqbart.MultivariateFit) for name in dir(fit) if name[0] != "_"
    ]
    for module in ("scores", "simulate", "forecast", "multimodality", "plots", "r_bridge", "stats"):
        names += getattr(iqbart, module).__all__
    assert [name for name in names if name != "unknown" and not re.search(rf"[`.]{name}\b", page)] == []


def test_the_page_on_r_names_every_export():
    page = (ROOT / "docs" / "r.md").read_text(encoding="utf-8")
    namespace = (ROOT / "r_bridge" / "rpkg" / "NAMESPACE").read_text(encoding="utf-8")
    names = re.findall(r"^export\((\w+)\)", namespace, re.MULTILINE)
    assert "iqbart" in names
    assert [name for name in names if not re.search(rf"`{name}\b", page)] == []
