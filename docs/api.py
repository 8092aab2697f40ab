"""Build the API reference with pdoc: `python docs/api.py FOLDER`."""

import re
import sys
import warnings
from importlib import import_module
from pathlib import Path

import numpy.typing
import pdoc
from pdoc.doc import Class, Doc, Module

MODULES = """analytic analytic.distributions analytic.processes analytic.fitting analytic.queues analytic.fluid
    harness harness.testing scenarios simulate reports""".split()  # noqa: SIM905

# The names that the manual writes as code.
_MANUAL = "".join(Path(__file__).with_name(name).read_text(encoding="utf-8") for name in ("python.md", "extending.md"))
_NAMED = set(re.findall(r"[`.](\w+)[`(,]", _MANUAL))
# What Markdown would take for emphasis, a tag or a link, or for a list or a quotation where an equation wraps.
# A worked example is matched as a whole, so that it is left alone.
_MARKUP = re.compile(r"(>>> .*(?:\n.+)*)|[*<\[\\]|(?<=\S)\n *[-+>](?= )")


def prepare(doc: Doc) -> None:
    """Keep equations as they are written, and give a class the fields and the named methods of its hidden bases."""
    doc.docstring = _MARKUP.sub(lambda found: found[1] or f"{found[0][:-1]}&#{ord(found[0][-1])};", doc.docstring)
    if isinstance(doc, Class):
        wanted = _NAMED | set(getattr(doc.obj, "__dataclass_fields__", ()))
        for (module, _), members in doc.inherited_members.items():
            if module.partition(".")[0] in MODULES:
                doc.own_members += [member for member in members if member.name in wanted]
    for member in getattr(doc, "own_members", ()):
        prepare(member)


def build(out: Path) -> None:
    warnings.filterwarnings("ignore", "Error parsing type annotation")  # such a type is shown as it is written
    for alias in ("ArrayLike", "NDArray"):  # or each would be spelt out over several lines
        setattr(numpy.typing, alias, type(alias, (), {"__module__": "builtins", "__class_getitem__": lambda x, _: x}))
    for name in MODULES:
        module = import_module(name)
        vars(module).update(
            {x: getattr(module, x) for x in module.__all__}
        )  # pdoc misses what is imported on first use
        prepare(Module.from_name(name))
    pdoc.render.configure(docformat="google", footer_text="mambench")
    pdoc.pdoc(*MODULES, output_directory=out)
    for file in [*out.rglob("*.html"), out / "search.js"]:  # in code, Markdown has escaped the escapes
        file.write_bytes(file.read_bytes().replace(b"&amp;#", b"&#"))


if __name__ == "__main__":
    build(Path(sys.argv[1]))
