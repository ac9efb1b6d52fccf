"""`eupnea exam spirometry`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from eupnea.cli.exam_options import ExamRun, with_shared_options
from eupnea.errors import EupneaError


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


@with_shared_options
def spirometry(
    run: ExamRun,
    sex: Annotated[str | None, _option("female|male", "For reference values.")] = None,
    age: Annotated[float | None, _option("YEARS", "For reference values.")] = None,
    height: Annotated[float | None, _option("CM", "For reference values.")] = None,
    ethnicity: Annotated[
        str | None,
        _option(
            "GROUP",
            "Adds GLI-2012: caucasian, african-american, north-east-asian, south-east-asian "
            "or other.",
        ),
    ] = None,
    temperature: Annotated[float | None, _option("°C", "Of the room: corrects to BTPS.")] = None,
    pressure: Annotated[float | None, _option("HPA", "Of the room (default: 1013).")] = None,
    humidity: Annotated[float | None, _option("PERCENT", "Of the room (default: 50).")] = None,
    sensor_temperature: Annotated[
        float | None, _option("°C", "Of expired air in the sensor (default: the room's).")
    ] = None,
    unit: Annotated[str | None, _option("L/s|L/min|mL/s", "Overrides the flow's own.")] = None,
    expiration: Annotated[
        str | None, _option("positive|negative", "Its sign (default: told from the blows).")
    ] = None,
    model: Annotated[
        Path | None, _option("FILE", "A network from `eupnea train spirometry`.")
    ] = None,
    duration: Annotated[float, _option("SECONDS", "The longest that a live exam lasts.")] = 600,
) -> None:
    """Measure forced flow-volume loops, and flag the shape of upper airway obstruction."""
    from eupnea.exams.spirometry import Air, Person, Sensor, examine
    from eupnea.exams.spirometry.analysis import INPUT_KINDS, LONGEST_S
    from eupnea.exams.spirometry.live import record_blows
    from eupnea.exams.spirometry.obstruction import check_model
    from eupnea.exams.spirometry.reference import read_sex
    from eupnea.models import load_model

    room = {"pressure_hpa": pressure, "humidity_percent": humidity, "sensor_c": sensor_temperature}
    given = {name: value for name, value in room.items() if value is not None}
    if given and temperature is None:
        raise EupneaError("the correction to BTPS also needs the room's --temperature")
    if not 0 < duration <= LONGEST_S:
        raise EupneaError(f"--duration must be above 0 and at most {LONGEST_S:g} s")
    air = None if temperature is None else Air(temperature, **given)
    sensor = Sensor(unit, expiration, air)
    person = Person(read_sex(sex), age, height, ethnicity and ethnicity.lower())
    if network := load_model(model) if model else None:
        check_model(network)
    run.run(
        INPUT_KINDS,
        LONGEST_S,
        lambda signal: examine(signal, person, sensor, network),
        lambda source, say: record_blows(source, say, person, sensor, duration),
    )
