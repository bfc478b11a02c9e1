"""Which of the sports that we model a file holds, by its own word for it."""

import re
import unicodedata

from truebeat.core.sports import Sport

# In the words of FIT, TCX, Garmin, Strava, Polar and Suunto. Strava's old GPX files use numbers.
_MODELLED = {
    Sport.CYCLING: re.compile(
        r"cycl|bik(e|ing)|\b(virtual|gravel)?ride\b|\bspin(ning)?\b|mtb|bmx|^(1|17)$"
        r"|\brad(fahr|tour|sport)|rennrad|\bvelo\b|\bvtt\b|cicl|bici|fiets|cyk[el]|syk[kl]"
        r"|велос|велотр|ποδηλα|骑行|騎行|自行[车車]|[单單][车車]|サイクリング|自転車|사이클|자전거"
    ),
    Sport.RUNNING: re.compile(
        r"\b(trail|virtual)?run(ning)?\b|\bjog|treadmill|orienteering|^(9|53)$"
        r"|\blauf|course a pied|correr|carrera|\bcorsa\b|corrida|hardlopen"
        r"|\bбег\b|пробежка|τρέξιμο|跑步|ランニング|달리기|러닝"  # noqa: RUF001
    ),
    Sport.DAILY: re.compile(r"^daily$"),
}
# These use one of those words, and strain the heart otherwise.
_ALIKE = re.compile(
    r"\be ?(bik|mountain|mtb|enduro)|electri|pedelec|motor|moto\b|hand ?(cycl|bik)|unicycl"
    r"|wheelchair|transition|swim|walk|horse|\bski|snow|электро|лыж|电动|電動|전기"
)
_SAYS_NOTHING = re.compile(
    r"|0|all|generic|unknown|undefined|unspecified|uncategorized|none|default|activity|(gps )?tra"
    r"(ck|cklog)"
)


def in_words(activity: str) -> str:
    """For example, "e bike ride" for EBikeRide. Only the letters a to z lose their accents."""
    spaced = re.sub(r"(?<=[A-Za-z])(?=[A-Z][a-z])", " ", activity[:40])
    letters = unicodedata.normalize("NFKD", spaced).lower()
    bare = re.sub(r"(?<=[a-z])[\u0300-\u036f]+|[\ufe00-\ufe0f]", "", letters)  # and emoji's marks
    kept = (each if unicodedata.category(each)[0] in "LMN" else " " for each in bare)
    return unicodedata.normalize("NFC", " ".join("".join(kept).split()))


def named(words: str) -> Sport | None:
    found = (sport for sport, pattern in _MODELLED.items() if pattern.search(words))
    return None if _ALIKE.search(words) else next(found, None)


def says_nothing(words: str) -> bool:
    return bool(_SAYS_NOTHING.fullmatch(words))
