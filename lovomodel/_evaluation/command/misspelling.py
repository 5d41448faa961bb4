"""Telling a misspelt placeholder from braces that belong to the program's own language."""

import difflib
import re
from collections.abc import Collection, Iterable

from lovomodel._evaluation.command.template import OtherBraces

# difflib's ratios of similarity. The first allows two wrong letters in a long name.
_VERY_LIKE, _LIKE = 0.85, 0.7
# Two shorter names that differ by one letter are most likely both meant.
_SHORTEST_NAME = 3
_PLAIN = re.compile(r"[^\W\d][\w.-]*(?: \w+)*")
# A name in the syntax of another language: ${heat}, { heat }, {feed(1)}, {heat!r}, {heat,.3f}.
_OTHER_SYNTAX = re.compile(r"\$?\{\s*(\w+)\s*(?:[(\[!|%:=].*|[,;. ]\s*[\d.%]\S*)?\s*\}")


def fault_of(
    braces: OtherBraces,
    texts: Iterable[str],
    names: Collection[str],
    lacking: Collection[str],
    withheld: Collection[str],
) -> str | None:
    """Why these braces were most likely meant as a placeholder, if they were.

    Args:
        braces: The braces.
        texts: All that the program is given.
        names: The variables that it may be given.
        lacking: Those of which some entry has no placeholder, so that a mistake is more likely.
        withheld: The problem's variables, of which `inputs` may withhold some.
    """
    other_syntax, word = _OTHER_SYNTAX.fullmatch(braces.written), braces.name
    has_format = re.search(r":\s*[\d.]+[eEfFgG]\s*\}", braces.written) and "$" not in braces.written
    if other_syntax and other_syntax[1] in (names if has_format else lacking):
        forms = ", ".join(_braced(other_syntax[1] + more) for more in ("", "[0]", ":.6E"))
        return f"{braces.written!r} is no placeholder; they are written without spaces, as {forms}"
    if braces.written.startswith("$") or word in names:
        return None
    if word in withheld:
        fault = f"{word!r} is not among the component's inputs; add it there"
    elif _PLAIN.fullmatch(word) and (meant := _meant(word, names, lacking)):
        fault = f"there is no variable {word!r}; did you mean {_braced(meant)}?"
    else:
        return None
    if any(_is_assigned(word, text) for text in texts):
        return None
    return f"{fault} If the braces are the program's own, write {_braced(f' {word} ')}"


def _meant(word: str, names: Collection[str], lacking: Collection[str]) -> str | None:
    folded, by_folded = word.casefold(), {name.casefold(): name for name in names}
    if folded in by_folded:
        return by_folded[folded]
    near = [other for other in by_folded if _is_one_edit(folded, other)]
    very_like = difflib.get_close_matches(folded, by_folded, cutoff=_VERY_LIKE)
    for other in [*(name for name in near if len(name) >= _SHORTEST_NAME), *very_like]:
        if re.sub(r"\d+", "0", other) != re.sub(r"\d+", "0", folded):  # r10 and r11 are a family
            return by_folded[other]
    missing = {name.casefold(): name for name in lacking}
    like = [name for name in near if name in missing and max(len(name), len(folded)) > 1]
    if len(folded) >= _SHORTEST_NAME:
        like += [name for name in missing if name.startswith(folded)]
    like += difflib.get_close_matches(folded, missing, n=1, cutoff=_LIKE)
    return missing[like[0]] if like else None


def _is_one_edit(word: str, name: str) -> bool:
    """Whether one letter is added, dropped or changed, or two are swapped."""
    same = next((i for i, (a, b) in enumerate(zip(word, name, strict=False)) if a != b), None)
    if same is None:
        return abs(len(word) - len(name)) <= 1
    a, b = word[same:], name[same:]
    return a[1:] in (b, b[1:]) or a == b[1:] or (a[:2] == b[1::-1] and a[2:] == b[2:])


def _is_assigned(word: str, text: str) -> bool:
    """Whether the text gives this name a value itself, as `.param load=50` does."""
    name = re.escape(word)
    return bool(re.search(rf"""(?<![\w{{]){name}[ \t]*:?=(?![^\r\n;=]*\{{{name}\b)""", text))


def _braced(name: str) -> str:
    return repr(f"{{{name}}}")
