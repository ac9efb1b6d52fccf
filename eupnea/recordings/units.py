"""The units of flow, as files spell them."""

import re

from eupnea.recordings.labels import plain

_LPS_PER_UNIT = {
    r"l(p|per)?s(ec(ond)?)?1?": 1.0,
    r"s?l(p|per)?m(in(ute)?)?1?": 1 / 60,
    r"(ml|cc|cm3)(p|per)?s(ec(ond)?)?1?": 1e-3,
    r"ml(p|per)?min(ute)?1?|sccm": 1e-3 / 60,
}


def lps_per_unit(unit: str) -> float | None:
    """The litres a second in one `unit`, however spelt (`L/s`, `lpm`, `mL·s⁻¹`), or else None."""
    spelt = re.sub("lit(re|er)s?", "l", plain(unit))
    return next((n for form, n in _LPS_PER_UNIT.items() if re.fullmatch(form, spelt)), None)
