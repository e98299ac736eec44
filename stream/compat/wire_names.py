"""The fields that release 1 gave other names. On the wire they keep those."""

_NAMES = {"totals": "ledger", "counts": "tally", "finishing": "binding"}


def on_the_wire(field: str) -> str:
    return _NAMES.get(field, field)
