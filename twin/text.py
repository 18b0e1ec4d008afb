"""Users' text: the encoding of a file, and the many spellings of one name or number."""

import codecs
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from twin.errors import InputError, did_you_mean

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = (
    "cp1252", "utf-8", "cp1256", "cp1251", "cp1250", "cp1253", "cp1254", "cp1255", "cp1257", "cp874", "gb18030",
    "cp932", "cp949", "cp950", "cp850", "cp866", "mac-roman",
)  # fmt: skip
_PLAIN = str.maketrans(
    {
        **{chr(zero + digit): str(digit) for zero in (0x660, 0x6F0, 0x966) for digit in range(10)},
        **dict.fromkeys("\u200b\u200c\u200e\u200f\u061c\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2069\ufeff", ""),
        **{"\u00b9": "^1", "\u00b2": "^2", "\u00b3": "^3", "\u00ba": "\u00b0", "\u2212": "-", "\u2013": "-"},
        **{"\u066b": ".", "\u066c": "'", "\u2019": "'", "\u060c": ","},
        **{"\u064a": "\u06cc", "\u0643": "\u06a9"},  # the Arabic yeh and kaf, as Windows stores the Persian ones
    }
)
_GAPS = re.compile(r"[\s_-]+")


def encoding_of(data: bytes, expected: Iterable[str] = ()) -> str:
    """The encoding of a file that starts with `data`.

    Bytes do not say which legacy code page they are in. The one that spells the most `expected` words is taken.
    """
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:200:2].count(0), data[1:200:2].count(0)
    if max(even, odd) > len(data[:200]) / 4 > min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(data)
    except UnicodeDecodeError:
        words = {folded(word) for word in expected if not word.isascii()}
        foreign = b"\n".join([line for line in data.splitlines() if not line.isascii()][:2000])

        def spelt(encoding: str) -> int:
            text = folded(foreign.decode(encoding, "replace"))
            return sum(len(word) for word in words if word in text)

        return max(_CODE_PAGES, key=spelt)
    return "utf-8"


def guess_code_page(data: bytes) -> str:
    """Where no word is expected. Accents stand alone among Latin letters, and other scripts come in runs."""
    runs = re.findall(rb"[\x80-\xff]+", data[:1_000_000])
    if sum(map(len, runs)) < 1.8 * len(runs):
        return _CODE_PAGES[0]
    from charset_normalizer import from_bytes

    words = b" ".join(dict.fromkeys(word for word in data[:200_000].split() if not word.isascii()))
    best = from_bytes(words, cp_isolation=[page for page in _CODE_PAGES if page != "utf-8"]).best()
    return best.encoding if best else _CODE_PAGES[0]


def plain(text: str) -> str:
    """`text` with ASCII digits, signs and spaces, without invisible marks, and trimmed."""
    return (text if text.isascii() else unicodedata.normalize("NFKC", text.translate(_PLAIN))).strip()


def folded(name: str) -> str:
    """What is left of a name without letter case, spaces, hyphens and underscores."""
    return _GAPS.sub("", plain(name).casefold())


def file_size(path: Path, kind: str, limit: int) -> int:
    """The size in bytes of a file that must exist and be within `limit`. `kind` is "a site file" or the like."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name {kind}.")
    if not path.exists():
        beside = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
        raise InputError(f"{path}: there is no such file.{did_you_mean(path.name, beside)}")
    if not path.is_file():
        raise InputError(f"{path} is a pipe or a device. Save it as a file first.")
    size = path.stat().st_size
    if size > limit:
        raise InputError(f"{path} has {size / 1e6:,.0f} MB, and the limit for {kind} is {limit / 1e6:,.0f} MB.")
    return size
