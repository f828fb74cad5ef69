"""What a component's name says of its direction."""

import re
import unicodedata

# Z is up, N north, E east, H any other horizontal, and ? a channel that has only a number.
_NAMES = {
    "Z": r"z|u|v[123]?|ud[12]?|up|dn|dwn|down|ver|vrt|vert(ical)?|상하|수직|연직|上下|鉛直|垂直",
    "N": r"n|ns[12]?|north|000|360|남북|南北",
    "E": r"e|ew[12]?|east|090|동서|東西",
    "H": r"[xyswh]|[hlt][123]|[ns]\d{0,2}[ew]|we|south|west|f[np]|hor(i?z(ontal)?)?[12]?"
    r"|l|ln|lng|long(itudinal)?|t|tr|trans?(verse)?|radial|[0-2]\d\d|3[0-5]\d|수평[12]?|水平[12]?",
    "?": r"(ch|chan|channel|comp)\d",
}
_SEED_CODE = re.compile(r"[bcdehs][ghln]([zne123])")
_AXIS = re.compile(r"(?:a|acc|accel|acceleration)([xyz]|ns|ew|ud)")
_PAIRS = re.compile(r"(?<![a-z])(?:(n)[-/_](s)|(e)[-/_](w)|(u)[-/_](d))(?![a-z])")
_WORD = re.compile(
    r"[a-z0-9]+|상하|수직|연직|남북|동서|上下|鉛直|垂直|南北|東西|(?:수평|水平)[12]?"
)


def _of_word(word: str) -> str | None:
    if code := _SEED_CODE.fullmatch(word):
        return of_channel(code[1].upper())
    if axis := _AXIS.fullmatch(word):
        word = axis[1]
    return next((letter for letter, names in _NAMES.items() if re.fullmatch(names, word)), None)


def of_channel(code: str) -> str:
    """The direction that the last letter of a SEED channel code gives."""
    letter = code[-1:]
    return letter if letter in ("Z", "N", "E") else "H" if letter in tuple("12XYRT") else "?"


def split_direction(name: str) -> tuple[str, str, str]:
    """A name as its direction's letter, the word that gave it, and the rest.

    `quake_NS` gives N, `ns` and `quake`. A name that says nothing, or both up and sideways, is ?.
    """
    name = unicodedata.normalize("NFKC", name).casefold()
    name = _PAIRS.sub(lambda pair: "".join(filter(None, pair.groups())), name)
    found = [(letter, word) for word in _WORD.finditer(name) if (letter := _of_word(word[0]))]
    # Beside a word, a number or a lone letter is more likely part of the station's name.
    for doubtful in (str.isdigit, lambda word: len(word) == 1):
        found = [pair for pair in found if not doubtful(pair[1][0])] or found
    found = [pair for pair in found if pair[0] != "?"] or found
    if len({letter == "Z" for letter, _ in found}) != 1:
        return "?", "", name
    letter, word = found[-1]
    return letter, word[0], (name[: word.start()] + name[word.end() :]).strip(" _-.()[]")
