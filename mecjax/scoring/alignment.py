"""Match the rows of pandas arguments by their index labels."""

from typing import TypeVar

from mecjax.notes import warn

Rows = TypeVar("Rows")


def in_order_of(masses: object, values: Rows, name: str, owner: str = "masses") -> Rows:
    """Put a pandas argument's rows in the order of pandas masses with the same index labels.

    If the labels cannot be matched, the rows go by position, with a warning.
    """
    if not (hasattr(masses, "iloc") and hasattr(values, "iloc")):
        return values
    wanted, given = masses.index, values.index  # type: ignore[attr-defined]
    if len(wanted) != len(given) or wanted.equals(given):
        return values
    if wanted.is_unique and given.is_unique and wanted.nlevels == given.nlevels:
        places = given.get_indexer(wanted)
        if (places >= 0).all():
            return values.iloc[places]
    warn(
        f"the index labels of the {owner} and of the {name} do not match one to one, so their rows "
        "are paired by position. Give both the same labels, or pass arrays."
    )
    return values
