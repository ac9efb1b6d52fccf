#!/usr/bin/env bash
# Installs the last commit from a wheel and from a git URL, each into a clean environment outside
# the checkout, and uses it there as a new user would.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

use() {
    mkdir "$1" && cd "$1"
    "${PYTHON:-python3}" -m venv venv
    venv/bin/pip install --quiet "$2"
    PATH="$PWD/venv/bin:$PATH"

    eupnea demo --out demo | tee demo.txt
    grep -q 'central_apnea.*after' demo.txt
    eupnea score demo/*.edf --out scored
    grep -q central_apnea scored/events.csv
    grep -q '<img' scored/report.html

    # Models, cards, templates and pages: every file of the package is there.
    site=$(python -c 'import eupnea, pathlib; print(pathlib.Path(eupnea.__file__).parents[1])')
    git -C "$checkout" ls-tree -r --name-only HEAD eupnea | while read -r file; do
        test -e "$site/$file" || { echo "not installed: $file" >&2; exit 1; }
    done

    status=0
    eupnea train apnea demo --out mine.onnx 2>train.txt || status=$?
    test "$status" = 2
    grep -F "pip install 'eupnea[train]'" train.txt
}

git clone --quiet "$checkout" source
"${PYTHON:-python3}" -m pip wheel --quiet --no-deps ./source
(use from-wheel "$scratch"/eupnea-*.whl)
(use from-git "git+file://$checkout")
echo "Both installations work."
