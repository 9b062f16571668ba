"""Telling the code page of text that does not declare one."""

import re

UNKNOWN = "unknown"
SAMPLE_BYTES = 1_000_000
WESTERN = (
    "ÀÁÂÃÄÅÆÇÈÉÊËÌÍÎÏÑÒÓÔÕÖØÙÚÛÜßàáâãäåæçèéêëìíîïñòóôõöøùúûüœŠš"
    "€°\u2013\u2014\u2018\u2019\u201c\u201d\u2026\u00a0"
)


def code_page(data: bytes) -> str:
    """Korean or Western Windows, if the text looks like just one of them.

    >>> code_page("한전".encode("cp949")), code_page("Müller".encode("cp1252"))
    ('cp949', 'cp1252')
    """
    first = re.search(rb"[\x80-\xff]", data)
    start = first.start() if first else 0
    sample = data[start : data.find(b"\n", start + SAMPLE_BYTES) + 1 or None]
    fitting = [name for name, fits in (("cp949", _is_korean), ("cp1252", _is_western)) if fits(sample)]
    return fitting[0] if len(fitting) == 1 else UNKNOWN


def _is_korean(data: bytes) -> bool:
    # The common syllables all have two high bytes, which Western text seldom pairs.
    text = data.decode("cp949", "replace")
    others = re.search(
        "[^\0-\x7f가-힣\u00b0\u00b7\u2010-\u203b\u3000-\u3011\u3200-\u33ff\uff01-\uffe6]", text
    )
    paired = re.search(rb"[\x80-\xff]", re.sub(rb"[\xa1-\xfe]{2}", b"", data)) is None
    # Chinese in GBK can pass for syllables too, but for odd ones.
    plain = [_is_plain(syllable) for syllable in re.findall("[가-힣]", text)]
    return paired and not others and sum(plain) > 0.75 * len(plain)


def _is_plain(syllable: str) -> bool:
    """With no doubled first consonant, and one of the usual last ones or none."""
    first, rest = divmod(ord(syllable) - ord("가"), 21 * 28)
    return first not in (1, 4, 8, 10, 13) and rest % 28 in (0, 1, 4, 8, 16, 17, 21)


def _is_western(data: bytes) -> bool:
    text = data.decode("cp1252", "replace")
    return not re.search(f"[^\0-\x7f{WESTERN}]|[^\0-\x7f]{{3}}", text)
