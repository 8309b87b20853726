"""Fitting what a person typed in a TOML file to the struct that it is meant for."""

import difflib
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

from msgspec import inspect

Location = tuple[str | int, ...]
_SEQUENCES = (inspect.ListType, inspect.VarTupleType, inspect.SetType, inspect.FrozenSetType)


class FieldError(ValueError):
    def __init__(self, cause: str, location: Location) -> None:
        super().__init__(cause)
        self.location = location


def fit(value: Any, shape: inspect.Type, location: Location = ()) -> Any:
    """Respell keys and keywords as the struct has them, and make text of numbers used as names."""
    while isinstance(shape, inspect.Metadata | inspect.UnionType):
        shape = (
            shape.type if isinstance(shape, inspect.Metadata) else _branch(value, shape, location)
        )
    if isinstance(value, dict):
        return _fit_table(value, shape, location)
    if isinstance(value, list):
        shapes = _item_shapes(shape, len(value))
        return [fit(item, shapes[n], (*location, n)) for n, item in enumerate(value)]
    return _fit_scalar(value, shape, location)


def _fit_table(table: dict[str, Any], shape: inspect.Type, location: Location) -> Any:
    if isinstance(shape, _SEQUENCES):  # [sensor] for [[sensor]]
        return [fit(table, shape.item_type, (*location, 0))]
    if not isinstance(shape, inspect.StructType):
        inner = shape.value_type if isinstance(shape, inspect.DictType) else inspect.AnyType()
        return {key: fit(item, inner, (*location, key)) for key, item in table.items()}
    shapes = {field.encode_name: field.type for field in shape.fields}
    if shape.tag_field and shape.tag is not None:
        shapes[shape.tag_field] = inspect.LiteralType((str(shape.tag),))
    fitted = {}
    for typed, item in table.items():
        key = typed if typed in shapes else _same_word(typed, shapes) or typed
        if key not in shapes and shape.forbid_unknown_fields:
            raise FieldError(f"there is no key {typed[:60]!r}; {_hint(typed, shapes)}", location)
        if key in fitted:
            raise FieldError(f"{key} is given twice", location)
        fitted[key] = fit(item, shapes.get(key, inspect.AnyType()), (*location, key))
    return fitted


def _fit_scalar(value: Any, shape: inspect.Type, location: Location) -> Any:
    if isinstance(shape, inspect.StrType) and type(value) in (int, Decimal):
        return str(value)  # a Decimal keeps bus 1.10 apart from bus 1.1
    if isinstance(shape, inspect.FloatType | inspect.IntType) and isinstance(value, str):
        is_number = re.fullmatch(r"\s*[+-]?\d{1,18}(\.\d*)?([eE][+-]?\d{1,2})?\s*", value)
        value = Decimal(value) if is_number else value
    if isinstance(value, Decimal):
        return _fit_number(value, shape, location)
    if not isinstance(value, str):
        return value
    if isinstance(shape, inspect.LiteralType) and value not in shape.values:
        words = {str(word): word for word in shape.values}
        if (word := _same_word(value, words)) is None:
            raise FieldError(f"it cannot be {value[:60]!r}; {_hint(value, words)}", location)
        return words[word]
    if isinstance(shape, inspect.BoolType):
        return {"true": True, "false": False}.get(_folded(value), value)
    return unicodedata.normalize("NFC", value)


def _fit_number(value: Decimal, shape: inspect.Type, location: Location) -> float | int:
    if value.is_nan():
        raise FieldError("it must be a number, not nan", location)
    number = float(value)
    is_whole = isinstance(shape, inspect.IntType | inspect.LiteralType) and number.is_integer()
    return int(number) if is_whole else number


def _item_shapes(shape: inspect.Type, count: int) -> list[inspect.Type]:
    if isinstance(shape, inspect.TupleType) and len(shape.item_types) == count:
        return list(shape.item_types)
    return [shape.item_type if isinstance(shape, _SEQUENCES) else inspect.AnyType()] * count


def _branch(value: Any, union: inspect.UnionType, location: Location) -> inspect.Type:
    """The member of a union that a value is meant as."""
    options = [o.type if isinstance(o, inspect.Metadata) else o for o in union.types]
    options = [option for option in options if not isinstance(option, inspect.NoneType)]
    structs = [option for option in options if isinstance(option, inspect.StructType)]
    if isinstance(value, dict) and len(structs) > 1:
        field = structs[0].tag_field or ""
        tagged = {str(struct.tag): struct for struct in structs}
        if (key := _same_word(field, value)) is None:
            raise FieldError(f"{field} is missing; {_hint('', tagged)}", location)
        tags = inspect.LiteralType(tuple(tagged))
        return tagged[_fit_scalar(str(value[key]), tags, (*location, field))]
    natural: dict[type, tuple[type, ...]] = {
        dict: (inspect.StructType, inspect.DictType),
        list: (*_SEQUENCES, inspect.TupleType),
        str: (inspect.StrType, inspect.LiteralType),
    }
    kinds = natural.get(type(value), (inspect.FloatType, inspect.IntType))
    return next((option for option in options if isinstance(option, kinds)), options[0])


def _same_word(typed: str, words: Iterable[str]) -> str | None:
    return next((word for word in words if _folded(word) == _folded(typed)), None)


def _folded(word: str) -> str:
    return re.sub(r"[\s-]", "_", unicodedata.normalize("NFKC", word).casefold().strip())


def _hint(typed: str, words: Iterable[str]) -> str:
    known = list(words)
    close = difflib.get_close_matches(_folded(typed[:60]), known, n=1)
    return f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(known)}"
