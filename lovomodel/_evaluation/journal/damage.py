"""Why a line of a journal cannot be read, and whether a crash may have left it so."""

import json
import re

from lovomodel._text import UNDECODED

_CALL = re.compile(r'(?<!\\)"component"\s*:')
# Among named outputs, one of which may be called "component" too.
_CALL_WITH_POINT = re.compile(r'(?<!\\)"component"\s*:\s*"[^"]*"\s*,\s*"x"\s*:\s*\[')
# The last field of a call, with whatever quotes.
_WHOLE_CALL = re.compile(r"crc32\W{1,8}\d+\s*[,}]")
_ARCHIVES = {b"\x1f\x8b": "gzip", b"PK\x03\x04": "zip", b"BZh": "bzip2", b"\xfd7zXZ": "xz"}
DELETE_LINE = "Delete that line to keep the other calls"


class Damage(Exception):
    """What is wrong with a line, and what to do about it."""

    def __init__(self, cause: str, advice: str = DELETE_LINE) -> None:
        super().__init__(cause, advice)
        self.cause, self.advice = cause, advice


def holds_a_call(text: str) -> bool:
    return bool(_WHOLE_CALL.search(text))


def is_torn(text: str, is_ended: bool) -> bool:
    """Whether a last line is at most one unfinished write. Nothing else may be dropped."""
    if holds_a_call(text) or _count_calls(text) > 1:
        return False
    # An editor adds a line end to a torn line, and a power cut may put zeros for its beginning.
    return not is_ended or text.lstrip().startswith("{") or "\0" in text


def diagnose(text: str, error: Exception) -> Damage:
    """The cause of any error in decoding a line."""
    if isinstance(error, Damage):
        return error
    if isinstance(error, RecursionError):
        return Damage("its brackets are nested too deeply")
    if isinstance(error, KeyError):
        return Damage(f"it has no field {error}")
    if isinstance(error, json.JSONDecodeError):
        return _unparsed(text.strip(), error)
    return Damage(f"a field has a wrong value ({str(error)!r:.100})")


def _count_calls(text: str) -> int:
    head, _, rest = text.partition('"outputs"')
    return len(_CALL.findall(head)) + len(_CALL_WITH_POINT.findall(rest))


def _unparsed(text: str, error: json.JSONDecodeError) -> Damage:
    if text.startswith(("<<<<<<<", "=======", ">>>>>>>")):
        return Damage("it is the marker of a merge conflict")
    if "\0" in text:
        return Damage("it holds zero bytes, as after a power cut or in mixed encodings")
    if _count_calls(text) > 1 or (error.msg == "Extra data" and holds_a_call(text[error.pos :])):
        return Damage("several records stand on it", "Put each on a line of its own")
    if re.search("[“”„]", text):
        return Damage("it has typographic quotes", "Make them straight again")
    if '""' in text[:3] or text.startswith('"{'):
        return Damage("its quotes are doubled, as a spreadsheet saves them", "Restore a copy")
    if not text.startswith("{"):
        return Damage(f"{text[:40]!r} is no record")
    if UNDECODED in text[error.pos : error.pos + 1]:
        return Damage(f"column {error.colno} holds a byte that is not text")
    is_open = error.pos >= len(text) or "Unterminated" in error.msg or not text.endswith("}")
    if is_open and error.msg != "Extra data":
        return Damage("it is cut short, or wrapped onto the next line")
    found = error.doc[error.pos : error.pos + 20]
    return Damage(f"it is not JSON at column {error.colno}, {found!r} ({error.msg.lower()})")


def why_no_journal(head: bytes, text: str, marker: str) -> str:
    """What a file with no header on its first line seems to be, from its beginning."""
    for magic, name in _ARCHIVES.items():
        if head.startswith(magic):
            return f"it is a {name} archive. Unpack it, or choose another path"
    first = text.strip().partition("\n")[0]
    if marker in text and first.strip() in ("{", "["):
        return "its records are spread over several lines. Put each on one line, as `jq -c` does"
    if marker in text:
        return f"{first[:40]!r} stands above the header. Move the header to the first line"
    if _CALL.search(first):
        return "it begins with a call, so its header is lost. Restore that, or choose another path"
    return f"it begins {first[:40]!r}. Choose another path"
