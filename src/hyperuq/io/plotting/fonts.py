"""The user's text in figures: escaped from mathtext, and set in a font that has its letters."""

import warnings
from contextlib import suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

FALLBACKS: list[str] = []  # the extra font families that some text has needed


def plain(text: object) -> str:
    """Return text that Matplotlib draws literally: $ is escaped, and each letter has a font."""
    letters = (one if one.isascii() else _drawable(one) for one in str(text))
    return "".join(letters).replace("$", r"\$")


@cache
def _drawable(letter: str) -> str:
    """Return the letter, and add a fallback font for it if need be.

    If no font has it, return its code point, which tells more than an empty box.
    """
    default_font = font_manager.findfont(font_manager.FontProperties())
    if FT2Font(default_font).get_char_index(ord(letter)):
        return letter
    for path in _installed():
        with suppress(OSError, RuntimeError, NotImplementedError):
            if (font := FT2Font(path)).get_char_index(ord(letter)) and font.scalable:
                if font.family_name not in FALLBACKS:
                    font_manager.fontManager.addfont(path)
                    FALLBACKS.append(font.family_name)
                return letter
    warnings.warn(
        "no installed font has some letters of a name, so the figure shows their codes; "
        "install one that does, such as Noto Sans CJK",
        stacklevel=1,
    )
    return f"<U+{ord(letter):04X}>"


@cache
def _installed() -> list[str]:
    """Return the files of the system's fonts, those that are not bold and are sans-serif first."""

    def preference(path: str) -> tuple[bool, bool, str]:
        return "bold" in path.lower(), "sans" not in path.lower(), path

    return sorted(
        (one for one in font_manager.findSystemFonts() if "LastResort" not in one), key=preference
    )
