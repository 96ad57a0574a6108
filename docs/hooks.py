"""What MkDocs adds to the pages: the examples' results, the reference, and formulas as MathML."""

import contextlib
import html
import io
import re
import runpy
import tempfile
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import matplotlib
from latex2mathml.converter import convert
from matplotlib import pyplot
from mkdocs.structure.files import File

import walshkde

matplotlib.use("Agg")

EXAMPLES = Path(__file__).parents[1] / "examples"
EXAMPLE = re.compile(r"<!-- example: (\w+) -->")
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)

_printed: dict[str, str] = {}


def on_files(files: Any, config: Any) -> None:
    """Runs the gallery's examples, each of which draws one figure."""
    for name in EXAMPLE.findall(files.get_file_from_path("gallery.md").content_string):
        with (
            tempfile.TemporaryDirectory() as folder,
            contextlib.chdir(folder),
            contextlib.redirect_stdout(io.StringIO()) as output,
        ):
            runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
        (number,) = pyplot.get_fignums()
        pyplot.figure(number).savefig(picture := io.BytesIO(), format="png", dpi=90)
        pyplot.close(number)
        files.append(File.generated(config, f"gallery/{name}.png", content=picture.getvalue()))
        _printed[name] = output.getvalue()


def on_page_markdown(markdown: str, **_: Any) -> str:
    reference = "\n\n".join(f"::: {name}" for name in _public_names(walshkde))
    return EXAMPLE.sub(_example, markdown).replace("<!-- every public name -->", reference)


def on_page_content(content: str, **_: Any) -> str:
    return FORMULA.sub(_mathml, content)


def _example(found: re.Match[str]) -> str:
    source = (EXAMPLES / f"{found[1]}.py").read_text()
    picture = f"![The figure that the example draws](gallery/{found[1]}.png)"
    return f"{picture}\n\n```text\n{_printed[found[1]]}```\n\n```python\n{source}```"


def _mathml(found: re.Match[str]) -> str:
    return convert(html.unescape(found[2]), display="block" if found[1] == "div" else "inline")


def _public_names(module: ModuleType) -> Iterator[str]:
    for name in module.__all__:
        if isinstance(value := getattr(module, name), ModuleType):
            yield from _public_names(value)
        else:
            yield f"{module.__name__}.{name}"
