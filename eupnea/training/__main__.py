"""Rebuilds the shipped apnea model and its card."""

import argparse
import os
from pathlib import Path

from eupnea.errors import EupneaError
from eupnea.models import SHIPPED_DIR


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m eupnea.training", description=__doc__)
    parser.add_argument(
        "--data",
        type=Path,
        default=os.environ.get("EUPNEA_DATA", "../shared/data"),
        help="the folder of public recordings (default: EUPNEA_DATA, or ../shared/data)",
    )
    parser.add_argument("--out", type=Path, default=SHIPPED_DIR, help="the folder to write to")
    options = parser.parse_args()
    try:
        rebuild(options.data, options.out)
    except ModuleNotFoundError as error:
        parser.exit(2, f"training needs {error.name}: pip install 'eupnea[train]'\n")
    except (EupneaError, OSError) as error:
        parser.exit(2, f"{error}\n")
    print(f"wrote apnea.onnx and apnea.md to {options.out}")


def rebuild(data_dir: Path, out_dir: Path) -> None:
    from eupnea.training import apnea, card, datasets  # these need the optional dependencies

    nights, trials = datasets.cpap_flow(data_dir), datasets.breath_holds(data_dir)
    out_dir.mkdir(parents=True, exist_ok=True)
    (out_dir / "apnea.onnx").write_bytes(apnea.fit(apnea.gather(nights, trials)))
    (out_dir / "apnea.md").write_text(card.apnea_card(nights, trials), encoding="utf-8")


if __name__ == "__main__":
    main()
