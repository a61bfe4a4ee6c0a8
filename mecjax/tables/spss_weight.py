"""The weight that an SPSS file has switched on. The library that reads the file does not say."""

import struct
from pathlib import Path

_HEADER_BYTES = 176
_PLACE_OF_THE_LAYOUT_CODE, _PLACE_OF_THE_WEIGHT = 64, 76
_VARIABLE_RECORD = 2


def weight_switched_on(path: Path, numeric_columns: list[str]) -> str | None:
    """Name the variable of WEIGHT BY in a valid .sav file, given its numeric columns in order.

    The header counts the records of 8 bytes up to the weight. A text has several, and a number one.
    """
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
        is_little_endian = header[_PLACE_OF_THE_LAYOUT_CODE] != 0
        order = "<" if is_little_endian else ">"
        (records,) = struct.unpack_from(f"{order}i", header, _PLACE_OF_THE_WEIGHT)

        numbers_seen, is_numeric = 0, False
        for _ in range(records):
            kind, width, has_label, missing_values = struct.unpack_from(f"{order}4i", file.read(32))
            if kind != _VARIABLE_RECORD:
                return None
            if has_label:
                (length,) = struct.unpack(f"{order}i", file.read(4))
                file.read(length + -length % 4)
            file.read(8 * abs(missing_values))
            is_numeric = width == 0
            numbers_seen += is_numeric
    return numeric_columns[numbers_seen - 1] if is_numeric else None
