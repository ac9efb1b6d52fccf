"""Rebuilds the shipped models and their cards."""

import argparse
import importlib
import os
from collections.abc import Sequence
from pathlib import Path

from eupnea.errors import EupneaError
from eupnea.models import SHIPPED_DIR

RECIPES = {
    "oximetry": "oximetry.fitting.RECIPE",
    "oximetry_rhythm": "oximetry.fitting.RHYTHM_RECIPE",
    "rhythm": "rhythm.fitting.RECIPE",
}
"""As `module.NAME`: they need the optional dependencies, so only fitting imports them."""

SHIPPED = ("apnea", *RECIPES, "sounds", "spirometry")


def main() -> None:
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
        rebuild(options.data, options.out, options.only)
    except ModuleNotFoundError as error:
        parser.exit(2, f"training needs {error.name}: pip install 'eupnea[train]'\n")
    except (EupneaError, OSError) as error:
        parser.exit(2, f"{error}\n")


def rebuild(data_dir: Path, out_dir: Path, names: Sequence[str] = SHIPPED) -> None:
    for name in names:
        own_way = {"apnea": _apnea, "sounds": _sounds, "spirometry": _spirometry}.get(name)
        content, card = own_way(data_dir) if own_way else _by_recipe(name, data_dir)
        out_dir.mkdir(parents=True, exist_ok=True)
        (out_dir / f"{name}.onnx").write_bytes(content)
        (out_dir / f"{name}.md").write_text(card, encoding="utf-8")
        print(f"wrote {name}.onnx and {name}.md to {out_dir}", flush=True)


def _apnea(data_dir: Path) -> tuple[bytes, str]:
    from eupnea.training import provenance
    from eupnea.training.apnea import card
    from eupnea.training.apnea import classifier as apnea
    from eupnea.training.data import datasets

    nights, trials = datasets.cpap_flow(data_dir), datasets.breath_holds(data_dir)
    content = provenance.stamped(apnea.fit(apnea.gather(nights, trials)), nights + trials)
    return content, card.apnea_card(nights, trials)


def _sounds(data_dir: Path) -> tuple[bytes, str]:
    from eupnea.training import sounds

    return sounds.rebuild(data_dir)


def _spirometry(_: Path) -> tuple[bytes, str]:
    from eupnea.training.spirometry import shipped as spirometry

    return spirometry.build()


def _by_recipe(name: str, data_dir: Path) -> tuple[bytes, str]:
    from eupnea.training import provenance

    module, _, attribute = RECIPES[name].partition(".")
    recipe = getattr(importlib.import_module(f"eupnea.training.{module}"), attribute)
    cases = recipe.shipped_cases(data_dir)
    return provenance.stamped(recipe.fit(cases), cases), recipe.card(cases)


if __name__ == "__main__":
    main()
