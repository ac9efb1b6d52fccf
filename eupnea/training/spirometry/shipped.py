"""The shipped spirometry model: the paper's six-input network, fitted on simulated loops."""

import numpy as np

from eupnea.errors import SignalError
from eupnea.exams.spirometry import Person, Sensor, analyse
from eupnea.exams.spirometry.indices import NN3_INPUTS
from eupnea.exams.spirometry.obstruction import with_stand_ins
from eupnea.training.spirometry.lungs import simulate
from eupnea.training.spirometry.network import fit

SEED = 0
PEOPLE = {"healthy": 1500, "copd": 1200, "fixed": 500, "intrathoracic": 500}
"""An extrathoracic lesion is left out: it hardly changes expiration, which is all that is read."""
OBSTRUCTED = ("fixed", "intrathoracic")

CARD = """\
# spirometry.onnx

Gives the probability that a forced expiration has the flat top of upper airway obstruction: as
`probability` from the six-input network of Bright and others (1998), and as `logistic_probability`
from logistic regression. `python -m eupnea.training --only spirometry` rebuilds the model and this
card. `docs/spirometry.md` has the method and the figures.

## Inputs

{inputs}

## Data

**Simulation only**, so no licence applies: one loop each from {healthy} healthy adults, {copd} with
COPD, {fixed} with a fixed obstruction and {intrathoracic} with a variable one inside the chest. For
one in three, the measured FVC stands in for the predicted one. The simulation's ranges were chosen
with half of the healthy `spirometry` loops in view (Ibraheem 2022); no weight was fitted on them.

## Limits

- It has seen no patient and no child. Its probability is not a patient's risk.
- It misses a variable obstruction outside the chest, which limits inspiration.
- A weak effort, or a sensor at the end of its range, also gives a flat top.
"""


def build() -> tuple[bytes, str]:
    """The model and its card."""
    rows, obstructed = [], []
    for group, count in PEOPLE.items():
        for number, case in enumerate(simulate(group, count, SEED)):
            person = case.person if number % 3 else Person()
            try:
                exam = analyse(case.signal, person, Sensor(expiration="positive"))
            except SignalError:  # too weak to pass for a blow, so no network would be asked
                continue
            inputs = with_stand_ins(exam.indices)
            rows.append([inputs[name] for name in NN3_INPUTS])
            obstructed.append(group in OBSTRUCTED)
    network = fit(np.array(rows), np.array(obstructed), NN3_INPUTS)
    listed = "\n".join(f"- `{name}`" for name in NN3_INPUTS)
    return network.to_onnx(), CARD.format(inputs=listed, **PEOPLE)
