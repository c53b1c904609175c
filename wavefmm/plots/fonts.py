"""Fonts for labels in scripts that Matplotlib's own font lacks."""

from contextlib import suppress
from functools import cache
from typing import Any

from matplotlib import font_manager, rcParams
from matplotlib.ft2font import FT2Font

#: These claim letters that they draw only as boxes, or as coloured bitmaps that cannot be scaled.
_UNFIT = ("last", "emoji")


def font_for(text: str) -> dict[str, Any]:
    """Return the options of a label: the usual font, then installed ones for any letters that it lacks."""
    if text.isascii():
        return {}
    usual = font_manager.findfont(font_manager.FontProperties())
    wanted = {ord(letter) for letter in text if letter.isprintable()} - _letters(usual)
    families = _families_with(frozenset(wanted)) if wanted else ()
    return {"fontfamily": [*rcParams["font.family"], *families]} if families else {}


@cache
def _families_with(wanted: frozenset[int]) -> tuple[str, ...]:
    """The one with the most letters comes first, so that a word is in one font if it can be."""
    counts = {name: len(wanted & _letters(path)) for name, path in _installed().items()}
    families = []
    for name in sorted(counts, key=lambda name: (-counts[name], "sans" not in name.lower(), name)):
        if found := wanted & _letters(_installed()[name]):
            families.append(name)
            wanted -= found
    return tuple(families)


@cache
def _installed() -> dict[str, str]:
    """The plainest face of each family. Matplotlib's list lacks any that were installed after it was made."""
    manager = font_manager.fontManager
    for path in set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}:
        with suppress(OSError, RuntimeError, ValueError):
            manager.addfont(path)
    faces = sorted(manager.ttflist, key=lambda font: (font.style == "normal", font.weight in (400, "normal")))
    return {
        font.name: font.fname for font in faces if not any(unfit in font.name.lower() for unfit in _UNFIT)
    }


@cache
def _letters(path: str) -> frozenset[int]:
    try:
        return frozenset(FT2Font(path).get_charmap())
    except (OSError, RuntimeError):  # it was removed, or is damaged
        return frozenset()
