"""Nothing names what the installed NumPy lacks. `make test-floor` runs this on the oldest one declared."""

import ast
import functools

import numpy as np
from pages import PAGES, ROOT, examples


def numpy_names(code):
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.Attribute):
            path = []
            while isinstance(node, ast.Attribute):
                path, node = [node.attr, *path], node.value
            if isinstance(node, ast.Name) and node.id == "np":
                yield tuple(path)


def absent(code):
    def exists(path):
        return functools.reduce(lambda found, name: getattr(found, name, ...), path, np) is not ...

    return sorted({".".join(path) for path in numpy_names(code) if not exists(path)})


def test_all_code_names_only_what_numpy_has():
    assert absent("np.linalg.norm(np.linalg.nonesuch(np.newaxis))") == ["linalg.nonesuch"]
    folders = ("iqbart", "tests", "vignettes", "benchmarks")
    sources = {path: path.read_text("utf-8") for folder in folders for path in (ROOT / folder).rglob("*.py")}
    sources |= {page: "\n".join(examples(page)) for page in PAGES}
    assert {
        str(path.relative_to(ROOT)): names for path, code in sources.items() if (names := absent(code))
    } == {}
