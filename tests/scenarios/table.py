"""A run's scores as Markdown."""

from collections import Counter

from tests.scenarios.plant import CLEARANCE, DEFAULT_SETTINGS, RECIPES
from tests.scenarios.scoring import AVOIDABLE, CORNERS, FAILURES

COLUMNS = (*FAILURES, AVOIDABLE)
SEEDS_SHOWN = 3
LEGEND = f"""\
- The truth is the whole-record verdict on the clean motion, which is never within \
{100 * CLEARANCE:g} % of the limit. About {100 * DEFAULT_SETTINGS:g} % of the scenarios use the \
default `[events]`, and the rest have shorter windows.
- *Missed* is a true exceedance with no page, so it includes most false `not_exceeded`.
- A *needless page* has no exceedance and no fault. A machine counts as a fault only at a \
free-field sensor in an earthquake.
- An *avoidable page* has no exceedance, and a fault that sound sensors could have settled: the \
ground was still, or no free-field sensor had the fault. It does not fail the run.
- *Undecidable* results are wrong, but the data or the rules for votes and witnesses allow \
no better. They are counted in that column alone."""


def markdown(scores):
    groups = {
        "**all**": scores,
        "**no fault**": [each for each in scores if not each.faulty],
        **{kind: [each for each in scores if each.kind == kind] for kind in RECIPES},
    }
    head = ["kind", "scenarios", "truly exceeded", *COLUMNS, "undecidable", "`indeterminate`"]
    rows = [_row(name, group) for name, group in groups.items() if group]
    parts = [
        _table(head, rows),
        LEGEND,
        f"{sum(each.both_ways for each in scores)} scenarios were delivered both ways.",
    ]
    if seeds := [[k, text] for k in RECIPES if (text := _failing_seeds(groups[k]))]:
        parts.append(_table(["kind", "seeds"], seeds))
    if corners := Counter(each.corner for each in scores if each.corner):
        rows = [
            [CORNERS[name], count, _seeds(each for each in scores if each.corner == name)]
            for name, count in corners.most_common()
        ]
        parts.append(_table(["undecidable", "scenarios", "seeds"], rows))
    return "\n\n".join(parts)


def _row(name, scores):
    return [
        name,
        len(scores),
        sum(each.exceeded for each in scores),
        *(sum(column in each.findings for each in scores) for column in COLUMNS),
        sum(bool(each.corner) for each in scores),
        f"{100 * sum(each.indeterminate for each in scores) / len(scores):.1f} %",
    ]


def _failing_seeds(scores):
    seeds = {name: _seeds(each for each in scores if name in each.findings) for name in COLUMNS}
    return "; ".join(f"{name}: {text}" for name, text in seeds.items() if text)


def _seeds(scores):
    return ", ".join([str(each.seed) for each in scores][:SEEDS_SHOWN])


def _table(head, rows):
    lines = [head, ["---"] * len(head), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
