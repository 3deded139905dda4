"""TOML files checked against a model, with errors that name the file, the key and the cause."""

import difflib
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, ValidationInfo

from truckagent.errors import InputError
from truckagent.files.textfile import read_text


class Section(BaseModel):
    # Strict, so that `true` or "5" is never taken for a limit.
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, strict=True)


def _beside_the_file(value: object, info: ValidationInfo) -> Path:
    if not isinstance(value, str | Path) or not str(value).strip() or "\0" in str(value):
        raise ValueError(f"expected a path in quotes, got {value!r}")
    return Path((info.context or {}).get("folder", "")) / value


FilePath = Annotated[Path, BeforeValidator(_beside_the_file)]
Model = TypeVar("Model", bound=BaseModel)


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from error


def validate(model: type[Model], content: Mapping[str, Any], path: Path) -> Model:
    try:
        return model.model_validate(content, context={"folder": path.absolute().parent})
    except ValidationError as error:
        problems = (_explain(model, problem) for problem in error.errors())
        raise InputError("\n".join(f"{path}: {problem}" for problem in problems)) from error


def _explain(model: type[BaseModel], problem: Mapping[str, Any]) -> str:
    place = problem["loc"]
    key = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in place).lstrip(".")
    if problem["type"] == "extra_forbidden":
        return f"{key}: unknown key; {_suggest(model, key)}"
    if problem["type"] == "missing":
        return f"{key}: this key is required"
    if problem["type"] == "value_error":
        return f"{key}: {problem['ctx']['error']}".removeprefix(": ")
    if problem["type"] == "model_type":
        return f"{key}: expected a [{key}] table, got {problem['input']!r:.60}"
    expected = problem["msg"].replace("Input should be", "expected")
    return f"{key}: {expected}, got {problem['input']!r:.60}"


def _keys(annotation: Any, prefix: str = "") -> list[str]:
    if not (isinstance(annotation, type) and issubclass(annotation, BaseModel)):
        return [key for inner in get_args(annotation) for key in _keys(inner, prefix)]
    return [
        key
        for name, field in annotation.model_fields.items()
        for key in (prefix + name, *_keys(field.annotation, f"{prefix}{name}."))
    ]


def _suggest(model: type[BaseModel], key: str) -> str:
    known = _keys(model)
    misplaced = [other for other in known if other.split(".")[-1] == key.split(".")[-1]]
    nearest = misplaced or difflib.get_close_matches(key.lower(), known, n=1, cutoff=0.0)
    return f"did you mean {nearest[0]}?"
