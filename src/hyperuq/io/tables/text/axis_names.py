"""Recognition of the names that files give to the coordinates x and y."""

import re

_AXES = {
    "x": r"(utm)?x(coord(inate)?)?|(utm)?east(ings?)?|utme|lon(g|gitude)?|rechtswert",
    "y": r"(utm)?y(coord(inate)?)?|(utm)?north(ings?)?|utmn|lat(itude)?|hochwert",
}
_WHOLE_NAMES = {  # these name an axis only if they are the whole name
    "x": "e xpos est este ost oost rechts rw",
    "y": "n ypos nord norte noord hoch hw",
}
_IGNORED_WORDS = {"m", "ft", "utm", "mga", "coord", "deg"}


def axis_called(name: object) -> str:
    """Return the axis that a name such as `Easting (m)` stands for: "x", "y", or "" if unclear."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|\(.*?\)|\[.*?\]", " ", str(name))
    words = [
        word for word in re.findall(r"[^\W\d_]+", spaced.lower()) if word not in _IGNORED_WORDS
    ]
    words = [
        axis for axis, names in _WHOLE_NAMES.items() if "".join(words) in names.split()
    ] or words
    found = {axis for axis, names in _AXES.items() for word in words if re.fullmatch(names, word)}
    return found.pop() if len(found) == 1 else ""
