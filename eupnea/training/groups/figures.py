"""How well groups are told apart, and how they differ."""

from collections.abc import Iterable, Sequence
from itertools import combinations
from typing import Any

import numpy as np
from scipy.stats import mannwhitneyu

from eupnea.signals import Samples
from eupnea.training.groups.folder import Groups, Indexes

RESAMPLES = 2000


def balanced_accuracy(labels: Indexes, guesses: Indexes) -> float:
    """The share of a group that was guessed right, averaged over the groups."""
    return float(np.mean([np.mean(guesses[labels == g] == g) for g in np.unique(labels)]))


def interval(labels: Indexes, guesses: Indexes) -> list[float]:
    """The 95 % interval of the balanced accuracy, from a recall drawn for each group."""
    random, right = np.random.default_rng(0), labels == guesses
    recalls = [
        # Jeffreys' prior keeps a small group without an error from seeming certain.
        random.beta(right[labels == g].sum() + 0.5, (~right)[labels == g].sum() + 0.5, RESAMPLES)
        for g in np.unique(labels)
    ]
    low, high = np.percentile(np.mean(recalls, axis=0), [2.5, 97.5]).tolist()
    found = balanced_accuracy(labels, guesses)
    return [min(low, found), max(high, found)]


def mann_whitney(groups: Groups, values: Samples) -> list[dict[str, Any]]:
    """The two-sided test of each pair of groups."""
    tests = []
    for a, b in combinations(range(len(groups.names)), 2):
        first, second = values[groups.labels == a], values[groups.labels == b]
        p = float(mannwhitneyu(first, second).pvalue)
        tests.append({"groups": [groups.names[a], groups.names[b]], "p": p if p <= 1 else 1.0})
    return tests


def p_text(p: float) -> str:
    """A p value to three decimals, or "< 0.001"."""
    return "< 0.001" if p < 0.001 else f"{p:.3f}"


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A table in Markdown, with any `|` in a cell escaped."""
    lines = (header, ["---"] * len(header), *rows)
    return "".join(
        "| " + " | ".join(str(cell).replace("|", r"\|") for cell in line) + " |\n" for line in lines
    )


def about_people(groups: Groups) -> str:
    """Two sentences on the size of each group, and on how recordings were given to people."""
    sizes = ", ".join(f"{name} {size}" for name, size in groups.sizes.items())
    return f"People: {sizes}. They were told apart by this rule: {groups.rule}."


def warning_lines(groups: Groups) -> str:
    """Each warning about `groups` as a paragraph of its own."""
    return "".join(f"\nWarning: {text}\n" for text in groups.warnings)
