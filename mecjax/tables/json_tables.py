"""A table that is one JSON object: by columns, by ids, or split as pandas does it.

Unlike records, these forms are loaded whole.
"""

import json
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple, TypeGuard, TypeVar

from mecjax.tables.lines import MOST_LINE_CHARACTERS, Text
from mecjax.tables.source import unused_name

Record = dict[str, object]
_Kind = TypeVar("_Kind")

_ID = "id"
_KEYS_OF_A_SPLIT = {"columns", "index", "data"}

# This many keys may be the points of a scale.
_FEWEST_POINTS, _MOST_POINTS = 5, 11


class Table(NamedTuple):
    """The rows as records, and how the object held them."""

    records: list[Record]
    form: str


def table_in(text: Text) -> Table | None:
    """Read the file's one object as a table. Return None if it is a record, or several."""
    whole = _only_value(text)
    repeated: list[str] = []

    def as_dict(pairs: list[tuple[str, object]]) -> Record:
        found = dict(pairs)
        if len(found) < len(pairs):
            repeated.append(Counter(key for key, _ in pairs).most_common(1)[0][0])
        return found

    try:
        content: Record = json.loads(whole, object_pairs_hook=as_dict)
    except (ValueError, RecursionError):  # reading it by lines will name the place
        return None
    table = _as_a_table(content, text.name) if content else None
    if table and repeated:
        raise ValueError(f"{text.name}: an object repeats the key {repeated[0]!r}. Keep one.")
    is_no_line = "\n" in whole.strip()
    if not table and is_no_line and len(content) > 1 and _are_all(content, list):
        raise ValueError(f"{text.name}: its lists differ in length, so they are no columns.")
    return table


def _only_value(text: Text) -> str:
    """Return the file's text if it may be one object, and else nothing."""
    with text.open_whole() as file:
        first_line = file.readline(MOST_LINE_CHARACTERS)
        next_part = file.read(MOST_LINE_CHARACTERS)
        is_an_object = (first_line + next_part).lstrip().startswith("{")
        if not is_an_object or (next_part.strip() and _is_json(first_line)):
            return ""
        return first_line + next_part + file.read()


def _as_a_table(content: Record, name: str) -> Table | None:
    if _is_split(content):
        return _from_split(content, name)
    if _are_all(content, list):
        return _from_lists(content)
    if _are_all(content, dict):
        return _from_objects(content)
    return None


def _is_json(line: str) -> bool:
    with suppress(ValueError, RecursionError):
        json.loads(line)
        return True
    return False


def _are_all(content: Record, kind: type[_Kind]) -> TypeGuard[dict[str, _Kind]]:
    return all(isinstance(value, kind) for value in content.values())


def _is_split(content: Record) -> TypeGuard[dict[str, list[object]]]:
    has_its_keys = {"columns", "data"} <= content.keys() <= _KEYS_OF_A_SPLIT
    return has_its_keys and _are_all(content, list)


def _from_split(content: dict[str, list[object]], name: str) -> Table:
    columns = [str(column) for column in content["columns"]]
    ids = content.get("index", range(len(content["data"])))
    if len(set(columns)) < len(columns) or len(ids) != len(content["data"]):
        raise ValueError(f"{name}: it repeats a column, or its index does not fit its data.")
    records = []
    for number, row in enumerate(content["data"], 1):
        if not isinstance(row, list) or len(row) != len(columns):
            raise ValueError(f"{name}, record {number}: it needs a cell for each column.")
        records.append(dict(zip(columns, row, strict=True)))
    return Table(_with_ids(ids, records), "the rows under 'data'")


def _from_lists(columns: dict[str, list[object]]) -> Table | None:
    """Take lists of one length for columns. A single list is a record's ratings or counts."""
    lengths = {len(cells) for cells in columns.values()}
    if len(columns) < 2 or len(lengths) > 1:
        return None
    rows = zip(*columns.values(), strict=True)
    return Table([dict(zip(columns, row, strict=True)) for row in rows], "a list for each column")


def _from_objects(outer: dict[str, Record]) -> Table | None:
    """Read objects within an object, if they share their keys. One level names the rows."""
    inner: dict[str, Record] = {}
    for outer_key, members in outer.items():
        for inner_key, value in members.items():
            inner.setdefault(inner_key, {})[outer_key] = value

    share_keys = 2 * sum(len(members) > 1 for members in inner.values()) >= len(inner) > 0
    if not share_keys and not (len(inner) > 1 and _count_from_zero(inner)):
        return None
    if _has_columns_outside(outer, inner):
        return Table(_with_ids(inner, list(inner.values())), "an object for each column")
    return Table(_with_ids(outer, list(outer.values())), "an object for each row")


def _has_columns_outside(outer: dict[str, Record], inner: dict[str, Record]) -> bool:
    """Decide by the cells' types, or else by the keys and their counts."""
    if _number_rows(inner, outer) != _number_rows(outer, inner):
        return _number_rows(inner, outer)
    if _have_one_type_each(outer) != _have_one_type_each(inner):
        return _have_one_type_each(outer)
    return len(inner) > max(len(outer), _MOST_POINTS)


def _number_rows(keys: dict[str, Record], others: dict[str, Record]) -> bool:
    """Say whether keys count from 0 as pandas' rows do, and are no scale such as 0 to 10."""
    may_be_a_scale = _FEWEST_POINTS <= len(keys) <= min(_MOST_POINTS, len(others))
    return _count_from_zero(keys) and not may_be_a_scale


def _have_one_type_each(objects: dict[str, Record]) -> bool:
    """Say whether none of these mixes text with other values, as a column seldom does."""
    for members in objects.values():
        are_texts = {isinstance(value, str) for value in members.values() if value is not None}
        if len(are_texts) > 1:
            return False
    return True


def _count_from_zero(keys: Iterable[object]) -> bool:
    return all(str(key) == str(number) for number, key in enumerate(keys))


def _with_ids(ids: Iterable[object], records: list[Record]) -> list[Record]:
    """Add the rows' keys as a column, unless they only number the rows."""
    if _count_from_zero(ids):
        return records
    name = unused_name(_ID, {key for record in records for key in record})
    return [{name: own_id} | record for own_id, record in zip(ids, records, strict=True)]
