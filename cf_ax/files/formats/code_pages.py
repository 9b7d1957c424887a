"""Guessing the legacy code page of a text from the few names in it that are not ASCII."""

import re
import unicodedata

_SINGLE_BYTE = ("cp1252", "cp1250", "cp1251", "cp1253")
# The national standard behind each code page, and where it keeps its characters of daily use.
# Read in the wrong page, a text turns into rare characters.
_EAST_ASIAN = {
    "gb18030": ("gb2312", ((0xA1A1, 0xA3FE), (0xB0A1, 0xD7F9))),
    "cp949": ("euc_kr", ((0xA1A1, 0xA3FE), (0xB0A1, 0xC8FE))),
    "cp932": ("shift_jis", ((0x8140, 0x8396), (0x889F, 0x9872))),
    "cp950": ("big5", ((0xA140, 0xA343), (0xA440, 0xC67E))),
    "euc_jp": ("euc_jp", ((0xA1A1, 0xA5F6), (0xB0A1, 0xCFD3))),
}
_EVERYDAY_SHARE = 0.85
_SAMPLE_CHARACTERS = 200_000
# A syllable of Hangul, taken apart: a plain consonant and a simple vowel, or a usual glide; then
# no last consonant, or a usual one. About a third of the standard's syllables are such.
_USUAL_SYLLABLE = re.compile("([ᄀᄂᄃᄅᄆᄇᄉᄋᄌᄎ-ᄒ][ᅡᅢᅥᅦᅩᅮᅳᅵ]|[ᄀᄋᄒ].)[ᆨᆫᆯᆷᆸᆼ]?")


def decoded(data: bytes, encoding: str) -> str | None:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return None


def likely(data: bytes) -> dict[str, str]:
    """The code pages that the text may be in, the likeliest first, each with a word as it reads."""
    texts = {
        page: text[max(first.start() - 20, 0) :][:_SAMPLE_CHARACTERS]
        for page in (*_EAST_ASIAN, *_SINGLE_BYTE, "latin-1")
        if (text := decoded(data, page)) and (first := re.search(r"[^\0-\x7f]", text))
    }
    asian = [page for page in _EAST_ASIAN if page in texts and _is_everyday(texts[page], page)]
    if "cp949" in asian and _is_korean(texts["cp949"]):
        asian.insert(0, "cp949")
    # One such character alone may as well be an accent and the letter after it.
    sure = [page for page in asian if re.search(r"[^\0-\x7f]{2}", texts[page])]
    pages = [*(sure or [_by_statistics(data, list(texts))]), *asian, *_SINGLE_BYTE]
    readings: dict[str, str] = {}
    for page in (page for page in pages if page in texts):
        word = re.findall(r"\w{0,12}[^\0-\x7f]{1,12}\w{0,12}", texts[page][:100])[0]
        readings.setdefault(word, page)
    return {page: word for word, page in readings.items()}


def _is_everyday(text: str, page: str) -> bool:
    standard, spans = _EAST_ASIAN[page]
    characters = set(re.findall(r"[^\0-\x7f]", text))
    codes = [int.from_bytes(character.encode(standard, "ignore")) for character in characters]
    everyday = sum(low <= code <= high for code in codes for low, high in spans)
    return everyday >= _EVERYDAY_SHARE * len(codes)


def _is_korean(text: str) -> bool:
    """Hangul's codes are all Chinese characters too. Those turn into odd syllables, or none."""
    syllables = [unicodedata.normalize("NFD", s) for s in set(re.findall("[가-힣]", text))]
    usual = sum(bool(_USUAL_SYLLABLE.fullmatch(syllable)) for syllable in syllables)
    return len(syllables) >= 10 or usual >= max(3, 0.8 * len(syllables))


def _by_statistics(data: bytes, possible: list[str]) -> str:
    # A few accents are too little for statistics, and most often Western European.
    if "cp1252" in possible and not re.search(rb"[\x80-\xff]{3}", data):
        return "cp1252"
    from charset_normalizer import from_bytes

    pages = [page for page in possible if page not in ("latin-1", "euc_jp")]
    match = from_bytes(data, cp_isolation=pages).best() if pages else None
    page = match.encoding if match and match.encoding in pages else "latin-1"
    # Accents stand among plain letters. Whole words of them are another alphabet.
    accents = re.search(rb"[A-Za-z][\x80-\xff]|[\x80-\xff][A-Za-z]", data)
    latin = page in ("cp1250", "cp1252", "latin-1")
    return "cp1251" if latin and not accents and "cp1251" in pages else page
