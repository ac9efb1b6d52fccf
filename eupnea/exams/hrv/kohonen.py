"""A fitted Kohonen map: where a patient lands on it, and its picture."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from markupsafe import Markup

from eupnea.exams.fitted import unpack
from eupnea.exams.hrv.indices import TITLES
from eupnea.models import Model, load_model
from eupnea.reports import COLOURS, embed_figure
from eupnea.signals import Samples

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TASK = "hrv"
ROWS, COLUMNS = 16, 32
_ROW, _COLUMN = np.divmod(np.arange(ROWS * COLUMNS), COLUMNS)
PLACES = np.column_stack([_COLUMN - _ROW % 2 / 2, _ROW * math.sqrt(3) / 2])
"""The centre of each hexagon, row by row. Neighbours are 1 apart."""

_HUES = ("red", "blue", "green", "orange", "purple", "sky", "muted")
_MARKERS = "os^DvP"


@dataclass(frozen=True)
class KohonenMap:
    """A self-organising map of HRV indices, fitted by `eupnea train hrv`.

    Args:
        model: Gives the best-matching `unit`, its `distance`, and its group's share of the vote
            there.
        indices: The name of the set of indices that it takes.
        groups: The names of the groups.
        regions: The group that each unit stands for.
        distance_matrix: Each unit's mean distance to its neighbours.
        hits: The unit and the group of each person that it was fitted on.
        far: 19 in 20 people left out of fitting lay nearer than this to their unit.
        balanced_accuracy: On people left out of fitting.
    """

    model: Model
    indices: str
    groups: list[str]
    regions: list[int]
    distance_matrix: list[float]
    hits: list[tuple[int, int]]
    far: float
    balanced_accuracy: float

    def place(self, indices: Mapping[str, float]) -> dict[str, Any]:
        """Find where a recording lands: its unit, that unit's group, and how far off it is.

        Args:
            indices: The recording's indices, by name.
        """
        row = np.array([[indices[name] for name in self.model.inputs]], np.float32)
        outputs = self.model.session.run(["unit", "distance", "probability"], {"features": row})
        unit, distance, share = (float(output[0]) for output in outputs)
        return {
            "group": self.groups[self.regions[int(unit)]],
            "row": int(unit) // COLUMNS,
            "column": int(unit) % COLUMNS,
            "vote_share": share,
            "distance": distance,
            "far": distance > self.far,
            "indices": self.indices,
            "groups": self.groups,
            "balanced_accuracy": self.balanced_accuracy,
        }

    def picture(self, placed: Mapping[str, Any] | None = None) -> Markup:
        """An image of the map's regions and its distance matrix.

        Args:
            placed: What `place` gave for a recording, which is then marked with a star.
        """
        patient = PLACES[placed["row"] * COLUMNS + placed["column"]] if placed else None
        return embed_figure(
            lambda figure: self._draw(figure, patient),
            "The map's regions, and its distance matrix",
            height_in=2.3 + 0.2 * (len(self.groups) // 4),
        )

    def _draw(self, figure: "Figure", patient: Samples | None) -> None:
        from matplotlib.collections import PolyCollection
        from matplotlib.colors import to_rgba

        regions, distances = figure.subplots(1, 2)
        angles = np.pi / 3 * np.arange(6)
        corners = PLACES[:, None] + np.column_stack([np.sin(angles), np.cos(angles)]) / math.sqrt(3)
        hues = [COLOURS[_HUES[i % len(_HUES)]] for i in range(len(self.groups))]
        faces = [to_rgba(hues[group], 0.25) for group in self.regions]
        regions.add_collection(PolyCollection(list(corners), fc=faces, ec="white", lw=0.3))
        shades = PolyCollection(list(corners), array=self.distance_matrix, cmap="Greys", ec="face")
        distances.add_collection(shades)
        figure.colorbar(shades, ax=distances, shrink=0.6, pad=0.01)
        marks = []
        for number, hue in enumerate(hues):
            turn = 2 * np.pi * number / len(hues)  # groups that share a unit stay visible
            at = PLACES[[unit for unit, group in self.hits if group == number]]
            at = at + 0.15 * np.array([np.cos(turn), np.sin(turn)])
            marks += regions.plot(*at.T, _MARKERS[number % len(_MARKERS)], c=hue, ms=2.8, mew=0)
        for axes, title in (regions, "Regions"), (distances, "Distance matrix"):
            if patient is not None:
                star = axes.plot(*patient, "*", ms=13, mfc="yellow", mec="black", clip_on=False)
            axes.set(title=title, aspect="equal", xlim=(-1.1, COLUMNS - 0.4))
            axes.set_ylim(PLACES[-1, 1] + 0.7, -0.7)
            axes.set_axis_off()
        names = self.groups if patient is None else [*self.groups, "This recording"]
        marks += [] if patient is None else star
        figure.legend(marks, names, loc="outside lower center", ncols=4)


def load_map(path: Path) -> KohonenMap:
    """Load a map from its model file.

    Args:
        path: A file that `eupnea train hrv` wrote.
    """
    return map_of(load_model(path), path)


def map_of(model: Model, path: Path) -> KohonenMap:
    """The map in a model that is already loaded. `path` names it in errors."""

    def build(about: dict[str, Any]) -> KohonenMap:
        found = KohonenMap(model, **about["map"])
        if len(found.regions) != len(PLACES) or not set(model.inputs) <= set(TITLES):
            raise ValueError("its units or inputs are not those of a map")
        return found

    return unpack(model, path, TASK, build)
