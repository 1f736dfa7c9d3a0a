"""The alarm for a unit of length that a format cannot name. Nothing here is collective."""

from parmesh.mesh.slab import Header

# What readers assume anyway, and what programs write for no unit.
_USUAL = ("m", "inconnu", "inconnue", "unknown", "none")


def lost_units(path: str, header: Header) -> list[str]:
    """Return an alarm if the axes have a unit other than the metre, which the file cannot hold."""
    given = dict.fromkeys(unit.strip() for _, unit in header.axes)
    units = [unit for unit in given if unit.isalpha() and unit.lower() not in _USUAL]
    alarm = (
        f"{path}: this format has no units, so it does not say that the coordinates are in "
        f"{', '.join(units)}; write MED to keep that"
    )
    return [alarm] * bool(units)
