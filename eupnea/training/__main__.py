"""Rebuilds the shipped models and their cards."""

import argparse
import os
from collections.abc import Sequence
from pathlib import Path

from eupnea.errors import EupneaError, needing_extra
from eupnea.models import SHIPPED_DIR
from eupnea.training.data import datasets
from eupnea.training.night_recipes import recipe_for_task
from eupnea.training.provenance import stamped

SHIPPED = ("apnea", "oximetry", "oximetry_rhythm", "rhythm", "sounds", "spirometry")


def main() -> None:
    """Rebuild the models that the command line names."""
    parser = argparse.ArgumentParser(prog="python -m eupnea.training", description=__doc__)
    parser.add_argument(
        "--data",
        type=Path,
        default=os.environ.get("EUPNEA_DATA", "../shared/data"),
        help="the folder of public recordings (default: EUPNEA_DATA, or ../shared/data)",
    )
    parser.add_argument("--out", type=Path, default=SHIPPED_DIR, help="the folder to write to")
    parser.add_argument("--only", nargs="+", choices=SHIPPED, default=SHIPPED, help="these alone")
    options = parser.parse_args()
    try:
        with needing_extra("train", "fitting"):
            rebuild(options.data, options.out, options.only)
    except (EupneaError, OSError) as error:
        parser.exit(2, f"{error}\n")


def rebuild(data_dir: Path, out_dir: Path, names: Sequence[str] = SHIPPED) -> None:
    """Fit each of the models `names` on `data_dir`, and write it and its card to `out_dir`."""
    for name in names:
        own_way = {"apnea": _apnea, "sounds": _sounds, "spirometry": _spirometry}.get(name)
        content, card = own_way(data_dir) if own_way else _by_recipe(name, data_dir)
        out_dir.mkdir(parents=True, exist_ok=True)
        (out_dir / f"{name}.onnx").write_bytes(content)
        (out_dir / f"{name}.md").write_text(card, encoding="utf-8")
        print(f"wrote {name}.onnx and {name}.md to {out_dir}", flush=True)


def _apnea(data_dir: Path) -> tuple[bytes, str]:
    from eupnea.training.apnea import classifier

    nights, trials = datasets.cpap_flow(data_dir), datasets.breath_holds(data_dir)
    content = stamped(classifier.fit(classifier.gather(nights, trials)), nights + trials)
    return content, classifier.card(nights, trials)


def _sounds(data_dir: Path) -> tuple[bytes, str]:
    from eupnea.training.sounds import recipe as sounds

    return sounds.rebuild(data_dir)


def _spirometry(_: Path) -> tuple[bytes, str]:
    from eupnea.training.spirometry import shipped

    return shipped.build()


def _by_recipe(name: str, data_dir: Path) -> tuple[bytes, str]:
    recipe = recipe_for_task(name).recipe
    assert recipe.shipped_cases
    cases = recipe.shipped_cases(data_dir)
    return stamped(recipe.fit(cases), cases), recipe.card(cases)


if __name__ == "__main__":
    main()
