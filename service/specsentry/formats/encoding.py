"""Bytes to text, in the one place that every text reader goes through."""

import codecs

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(content: bytes, fallback: str | None = None) -> str:
    """Decode by byte-order mark, else as UTF-8, else as `fallback`. Lines end in a newline.

    Raises UnicodeDecodeError.
    """
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:200]
    if encoding is None and head.count(0) > len(head) // 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding or fallback is None:
            raise
        text = content.decode(fallback)
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
