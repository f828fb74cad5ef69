"""Finds the English in the source that can reach a report, a page or the dashboard."""

import ast
import re
from pathlib import Path

from jinja2 import Environment, nodes

import obewatch

PACKAGE = Path(obewatch.__file__).parent
# Every text in these files is for an operator, apart from logs and errors.
SPEAKING = (
    *("engine/**/*.py", "monitor/*.py", "criteria/*.py", "core/calibration.py", "core/notes.py"),
    *(
        "inputs/stages.py",
        "inputs/files/wrapped.py",
        "inputs/seedlink/refusals.py",
        "outputs/mqtt/publisher.py",
    ),
    *("inputs/seedlink/link.py", "inputs/seedlink/protocol.py", "inputs/seedlink/subscribe.py"),
    *("outputs/paging/*.py", "outputs/report/*.py"),
)
# Elsewhere, so is any statement that makes a note or an alarm.
SPEAKS = re.compile(
    r"\bnotes?\b ?(\+=|=|\.append|\.extend)|\bNote\(|"
    r"\._?note\(|\.found\(|remark ?=|\borigin ?=|other_quantity =|"
    r"skipped ?(\+=|=|\.append)|SkipComponent\(|alarms\.(set|notify|worsen)\("
)
# The texts of these errors are quoted in alarms and notes.
QUOTED_ERRORS = re.compile(r"Undelivered|SkipComponent|Link|Protocol")
# These arguments only sort notes into kinds, or are the Korean itself.
_KIND_ARGUMENT = {"Note": 1, "self._note": 1, "sources.note": 0, "self.note": 0, "Label": 1}
WORD = re.compile(r"(?<![\w./-])[A-Za-z][a-z]+(?![\w/-])")


def python_texts():
    """Each text, as its file and the fixed parts between its slots."""
    speaking = {path for pattern in SPEAKING for path in PACKAGE.glob(pattern)}
    assert all(any(PACKAGE.glob(pattern)) for pattern in SPEAKING), "a file has moved"
    for path in sorted(PACKAGE.rglob("*.py")):
        name = path.relative_to(PACKAGE).as_posix()
        if not name.startswith(("groundmotion/", "rehearsal/", "outputs/catalogue/")):
            tree = ast.parse(path.read_text(encoding="utf-8"))
            yield from ((name, parts) for parts in texts_in(tree, path in speaking))


def _spoken(function):
    """The statements that make a note or an alarm, and those that prepare its words."""
    simple = [n for n in ast.walk(function) if isinstance(n, ast.stmt) and not hasattr(n, "body")]
    spoken = {each for each in simple if SPEAKS.search(ast.unparse(each))}
    for each in sorted(simple, key=lambda statement: -statement.lineno):
        used = {name for later in spoken for name in _names(later, ast.Load)}
        if used & _names(each, ast.Store):
            spoken.add(each)
    return spoken


def _names(statement, use):
    names = (node for node in ast.walk(statement) if isinstance(node, ast.Name))
    return {name.id for name in names if isinstance(name.ctx, use)}


def texts_in(node, speaking, spoken=()):
    if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
        return
    if isinstance(node, ast.Raise):
        if not QUOTED_ERRORS.search(ast.unparse(node).partition("(")[0]):
            return
    elif isinstance(node, ast.Call) and re.match(
        r"_?(log|re)\.|.*[^w]log$", ast.unparse(node.func)
    ):
        return
    if isinstance(node, ast.FunctionDef):
        spoken = _spoken(node)
    speaking = speaking or node in spoken
    if isinstance(node, ast.JoinedStr):
        text = "".join(v.value if isinstance(v, ast.Constant) else "{}" for v in node.values)
        children = [v.value for v in node.values if isinstance(v, ast.FormattedValue)]
    else:
        text, children = getattr(node, "value", None), ast.iter_child_nodes(node)
    if isinstance(node, ast.Call) and (name := ast.unparse(node.func)) in _KIND_ARGUMENT:
        children = [each for at, each in enumerate(node.args) if at != _KIND_ARGUMENT[name]]
    if speaking and isinstance(text, str) and " " in text and WORD.search(slotless(text)):
        yield text
    for child in children:
        yield from texts_in(child, speaking, spoken)


def slotless(text):
    return re.sub(r"\{[^{}]*\}|\\\d", "{}", text)


def clauses(text):
    """The runs of fixed words in a text. A catalogue's entry may hold one, or several."""
    for clause in re.split(r"\{\}|[.;:] |\n", slotless(text)):
        if WORD.search(clause):
            yield clause.strip(" .,;:()\"'").lower()


def template_texts():
    """The phrases that the report's templates ask for, and any words that they show unasked."""
    asked, bare = [], []
    for path in sorted((PACKAGE / "outputs/report/templates").glob("*.html")):
        source = path.read_text(encoding="utf-8")
        for call in Environment().parse(source).find_all(nodes.Call):
            if getattr(call.node, "name", "") == "_" and isinstance(call.args[0], nodes.Const):
                asked.append(call.args[0].value)
        source = re.sub(
            r'(?s)<style>.*?</style>|<p [^>]*lang="en">.*?</p>|class="[^"]*\{\{.*?\}\}"', "", source
        )
        shown = re.findall(r'\{\{ "([^"]*)"', source)
        source = re.sub(r"(?s)\{\{.*?\}\}|\{%.*?%\}|\{#.*?#\}", "", source)
        shown += re.split(r"<[^>]*>|&\w+;", source)
        bare += [
            (path.name, text)
            for text in shown
            if re.search(r"\b(?!gal)[a-z]{3}|[A-Z][a-z]{2}", text)
        ]
    return asked, bare
