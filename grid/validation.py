"""Settings checked by pydantic, with its complaints turned into one `InputError`."""

import reprlib
from collections.abc import Mapping
from typing import Any, Literal, Self, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from grid.errors import InputError, nearest


class Settings(BaseModel):
    """A frozen table of settings. No value is coerced: "3" is not 3, and true is not 1."""

    model_config = ConfigDict(strict=True, frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        """Refuses unknown keys, and takes a choice such as "Lockstep" in any letter case."""
        if not isinstance(data, Mapping):
            return data
        data = dict(data)
        for key, value in data.items():
            if key in cls.model_fields:
                data[key] = _fold(value, _choices(cls.model_fields[key].annotation))
            elif cls.model_config.get("extra") == "forbid":
                raise InputError(f"unknown key; {nearest(key, cls.model_fields)}", place=key)
        return data

    @classmethod
    def check(cls, data: Mapping[str, Any]) -> Self:
        try:
            return cls.model_validate(dict(data))
        except ValidationError as error:
            raise _explain(error, data) from None


def _choices(annotation: Any) -> set[object]:
    if get_origin(annotation) is Literal:
        return set(get_args(annotation))
    return {choice for part in get_args(annotation) for choice in _choices(part)}


def _fold(value: Any, choices: set[object]) -> Any:
    if choices and isinstance(value, list):
        return [_fold(item, choices) for item in value]
    if isinstance(value, str) and value.strip().lower() in choices:
        return value.strip().lower()
    return value


def _explain(error: ValidationError, data: object) -> InputError:
    # A union fails once per alternative. The one that got deepest is the one that was meant.
    places = [(_place(problem["loc"], data), problem) for problem in error.errors()]
    first = places[0][0]
    related = [(place, problem) for place, problem in places if place[: len(first)] == first]
    steps, problem = max(
        related, key=lambda pair: (len(pair[0]), not pair[1]["type"].endswith("_type"))
    )
    inner = problem.get("ctx", {}).get("error")
    if isinstance(inner, InputError):
        steps, cause = [*steps, inner.place] if inner.place else steps, inner.cause
    elif problem["type"] == "missing":
        steps, cause = [*steps, str(problem["loc"][-1])], "this key is required"
    else:
        wanted = problem["msg"].replace("Input should", "it should").replace(" a valid ", " a ")
        wanted = wanted.split(" or instance of")[0].replace("dictionary", "table")
        wanted = wanted.replace("a integer", "a whole number")
        cause = f"found {reprlib.repr(problem['input'])}; {wanted[0].lower()}{wanted[1:]}"
    return InputError(cause, place=".".join(steps).replace(".[", "["))


def _place(location: tuple[int | str, ...], data: Any) -> list[str]:
    """The parts of pydantic's location that are keys or positions (from 1) in the user's data."""
    steps = []
    for part in location:
        if isinstance(data, Mapping) and part in data:
            steps.append(str(part))
        elif isinstance(data, list) and isinstance(part, int):
            steps.append(f"[{part + 1}]")
        else:
            continue
        data = data[part]
    return steps
