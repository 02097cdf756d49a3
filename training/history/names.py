"""What portals, standards and papers call things.

A name counts only if all of it is understood. That is what keeps "Wind speed, Standard
deviation", "Reactive power" and "Potential power" from being taken for the signals themselves.
"""

import re
import unicodedata
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

from edge_agent.site import Site
from edge_agent.units import Unit, find_unit, is_unit

# Patterns for names in lower case without accents, spaces, punctuation, unit or "average". Each
# has the clear names first, then those that count only when no column has a clear one.
Vocabulary = Mapping[str, tuple[str, ...]]

_WIND_SPEED = "(windspeed|windspd|windvelocity|wspeed|wspd|ws|windgeschwindigkeit|windgeschw|风速)"
_TEMPERATURE = "(temperature|temperatur|temp|tmp)"
_OUTSIDE = "(ambient|amb|outdoor|outside|external|ext|exterior|environment|environmental|env|air)"
_PITCH = "(pitch|pitchangle|pitchposition|blades?pitch(angle)?|bladeangle(pitchposition)?|pab)"
_SPEED = "(speed|spd|rpm|rotationspeed|rotationalspeed)"
SIGNALS: Vocabulary = {
    "wind_speed": (
        f"(nacelle|nac|hub|turbine|amb|ambient|actual)?{_WIND_SPEED}(nacelle|hub)?"
        "|(wmet|wnac)?1?(hor)?wdspd|wnacwindspeed|wtcacwindsp|vwind|(机舱|瞬时)风速"
        "|vitesse(du|de)?vent",
        f"wind|vent|{_WIND_SPEED}(sensor)?[12ab]|anemometer[12]?",
    ),
    "power": (
        "(grid|gen|generator|turbine|total)?(active|act|real|actual|electrical|output|generated)?"
        "(power|pwr)(output|active)?|lvactivepower|grdprodpwr|gridproductionpower|wtcactpower"
        "|wtur1?(w|totw)|patv|(wirk|elektrische)?leistung|puissance(active|produite|electrique)?"
        "|(发电机|电网|网侧|机组)?(有功|输出|实际|发电)?功率",
        "p|kw|wgen1?w|production",
    ),
    "ambient_temperature": (
        f"(nacelle)?{_OUTSIDE}(air)?{_TEMPERATURE}|{_TEMPERATURE}{_OUTSIDE}|t(amb|ext|out)|etmp|ot"
        "|(wmet|wnac)1?(env|ex|ext)tmp|wtcambietmp|(aussen|umgebungs|luft)temp(eratur)?"
        "|temp(eratur)?(aussen|umgebung)|temp(erature)?(exterieure?|ambiante)"
        "|(环境|室外|舱外|机舱外)温度|气温",
        f"(era5)?{_TEMPERATURE}|(era5)?t2m|温度",
    ),
    "pitch_angle": (
        f"{_PITCH}|ba|bldspitchangle|wrot1?(bl)?pth?angval|(pitch|blatt|rotorblatt)winkel"
        "|angle(de)?(calage|pitch|pale)(despales)?|calage|桨距角|桨叶角度|变桨角度|叶片角度",
        f"{_PITCH}(blade)?[1a]|(pitch|blade)[1a](pitch)?angle|wrot1?(bl)?pth?angval(bl)?1"
        "|wtcpitcposa|(pitch|blatt)winkel[1a]|桨距角1|(叶片|桨叶)1角度",
    ),
    "rotor_speed": (
        f"(rotor|rtr){_SPEED}|rs|wrot1?rotspd|wtcmainsrpm|rotordrehzahl|drehzahlrotor"
        "|vitesse(de|du)?rotor|(风轮|叶轮|转子)转速",
    ),
    "generator_speed": (
        f"(generator|gen){_SPEED}|ds|wgen1?(rot)?spd|wtcgenrpm|generatordrehzahl"
        "|drehzahlgenerator|vitesse(dela|de|du)?generat(rice|eur)|发电机转速",
    ),
    "wind_direction": (
        "(absolute)?winddir(ection)?|wa|wd|(amb|ambient)winddirabs(olute)?|(wmet|wnac)1?(hor)?wddir"
        "|windrichtung|direction(du|de)?vent|风向角?",
    ),
    "yaw_position": (
        "(yaw|nacelle|nac)(position|pos|direction|dir|orientation)|nacelleangle|ya|ndir"
        "|wyaw1?(yw|yaw)ang|gondel(position|richtung|ausrichtung)"
        "|(position|orientation)(dela)?nacelle|偏航位置|机舱位置",
        "yaw|yawangle|azimuth?|偏航角度",
    ),
    "nacelle_temperature": (
        f"(nacelle|nac|int|internal){_TEMPERATURE}|{_TEMPERATURE}(dela)?nacelle|yt|itmp"
        "|wnac1?intl?tmp|gondeltemp(eratur)?|(机舱|舱内|机舱内)温度",
    ),
    "power_setpoint": (
        "(turbine)?(active)?power(setpoint|limit|reference|ref)|wtur1?(dmdw|setw|wspt)"
        "|leistungssollwert|sollleistung|consigne(de)?puissance|(有功)?功率(设定|给定)值?",
        "setpoint",
    ),
    "relative_humidity": (
        "(relative|rel|ambient|air)?humidity|rh|wmet1?envhum|(relative|rel)?(luft)?feuchte?(igkeit)?"
        "|humidite(relative)?|(相对|环境)?湿度",
        "era5rh",
    ),
    "heater_on": ("(blade)?(heater|heating)(on|active)|blattheizung(an|ein)?|叶片加热",),
    "icing": (
        "(is|blade)?(icing|iced|ice)(label|flag)?|vereisung|givre|givrage|结冰|覆冰|是否结冰",
        "label|标签",
    ),
}
TURBINE = (
    "(wind)?turbine(name|id|no|nr|number|code)?|turbid|(wtg|wt|wea|wec)(name|id|no|nr|number)?"
    "|asset(id|name)?|stationid|anlagen?(name|nummer|nr|id)?|(nom)?eolienne|aerogenerateur"
    "|(风机|机组)(编号|名称|号|id)?",
    "(unit|device|machine|station|plant|system)(id|name|no|nr|number)?|serial(no|number)?"
    "|seriennummer|设备(编号|名称)?",
)
_ZONE = "(utc|gmt|local|lokal|locale|[cem]e[sz]?[tz])?"
_TIME = "(date|time|datetime|timestamp)"
MOMENT: Vocabulary = {
    "time": (
        f"{_ZONE}(date(and)?time(stamp)?|(pc|t)?timestamp|tmstamp|zeitstempel|zeitpunkt"
        f"|datum(und)?(uhr)?zeit|horodat(ag)?e|date(et)?heure|日期时间|时间戳){_ZONE}",
        f"{_ZONE}(time|zeit|uhrzeit|ortszeit|heure|temps|(采集|统计|记录|数据)?时间|时刻){_ZONE}",
        "ts|t|utc|epoch|(unix|epoch)time(stamp)?|timeofday|(sample|record|log)time",
    ),
    "date": (f"(date|datum|日期){_ZONE}", "day|jour"),
    "turbine": TURBINE,
}
INTERVAL: Vocabulary = {
    "start": (
        f"(period|interval|event|ice|icing)?{_TIME}?(start|begin|from){_TIME}?{_ZONE}|timeon"
        "|(start|anfangs)(zeit|datum)|beginn|von|(date)?(de)?debut|(开始|起始)时间",
    ),
    "end": (
        f"(period|interval|event|ice|icing)?{_TIME}?(end|ending|stop|to|until){_TIME}?{_ZONE}|timeoff"
        "|end(zeit|datum)|ende|bis|(date)?(de)?fin|(结束|终止)时间",
    ),
}
TAGGED: Vocabulary = {
    "tag": (
        "(tag|signal|variable|parameter|point|channel|metric|item)(name|id)?|messgrosse|测点(名称)?",
        "name|sensor|measurement|field",
    ),
    "value": ("(tag)?value|val|reading|(mess)?wert|valeur|数?值",),
    "quality": ("quality(code|flag)?|qualitat|qualite|质量", "status"),
    "unit": ("units?|uom|engunits?|einheit|unite|单位",),
}
LOGGED: Vocabulary = {
    "message": (
        "(status|alarm|event|error|fault)?(message|text|description)|(status)?meldung|meldetext"
        "|libelle|(故障|状态|事件)?描述",
        "(alarm|event|fault)(name)?|remark|ereignis|beschreibung|reason|cause",
    ),
    "state": ("status|state|type|class|category|condition|kind|zustand|etat|状态|类型",),
}
# Row counters. The papers' `group` numbers the stretches of data, and would give labels away.
BOOKKEEPING = re.compile(r"(unnamed\d*|index|id|row|record|no|nr|group|序号)?")

_AVERAGE = re.compile(r"avg|ave|average|averaged|mean|mittel|mittelwert|mittlere|moy|moyenne?|ø")
# Not "1 min", because "Pitch 1 Min" is the minimum of the first blade's pitch.
_AVERAGING = re.compile(r"平均值?|实时|(?<!\d)(5|10|15|30|60)[ -]?min(utes?)?(?![a-z])", re.I)
_OTHER_STATISTIC = re.compile(
    r"\b(std\w*|sd|standard|sigma|max\w*|min|mini\w+|var|variance|sum|count|ecart)\b|最大|最小|标准差"
)
# Units that no signal comes in. A column in one of them is something else, whatever its name.
_FOREIGN_UNIT = re.compile(
    r"[kmg]?(wh|var|varh|va)|p\.?u\.?|bft|beaufort|[0-9.]+ ?[°a-z][a-z/]*", re.I
)
# IEC 61400-25 ends a value's path with `mag.f`, where the f is for float, not Fahrenheit.
_IEC_ATTRIBUTE = re.compile(r"[._$](inst)?mag([._$][fi])?\b", re.IGNORECASE)
_HEIGHT = re.compile(r"(at )?(?<![^\W_])\d{1,3} ?m(?![^\W_]|/)")
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_ZONE_OFFSET = re.compile(r"(?<=utc|gmt)\s*[+-][\d:]+|\b[a-z]+/[a-z_]+$", re.IGNORECASE)


class Match(NamedTuple):
    meaning: str
    # 0 for a clear name, and more for a vaguer one.
    rank: int
    unit: Unit | None = None


@lru_cache(maxsize=20_000)
def match_signal(name: str, remarks: tuple[str, ...] = ()) -> Match | None:
    """The signal that a column holds, and the unit that its heading states."""
    if any(_OTHER_STATISTIC.search(_folded(r)) and not is_unit(r) for r in remarks):
        return None
    bare, heights = _HEIGHT.subn(" ", _IEC_ATTRIBUTE.sub("", _without_asides(name)))
    words = [word for word in _words(bare) if not _AVERAGE.fullmatch(word)]
    for unit_words in range(min(len(words), 3) + 1):
        stem, ending = words[: len(words) - unit_words], words[len(words) - unit_words :]
        match = _look_up(_key(stem), SIGNALS)
        if match is None:
            continue
        unit = find_unit(match.meaning, "".join(w for w in ending if w not in ("in", "en")))
        if ending and unit is None:
            continue
        if foreign_unit(match.meaning, name, remarks):
            return None
        # A stated height may be a mast's. The papers' set has a mean beside `wind_direction`.
        rank = 1 if heights or plain(name) == "winddirectionmean" else match.rank
        return Match(match.meaning, rank, unit or stated_unit(match.meaning, name, remarks))
    return None


def stated_unit(signal: str, name: str, remarks: tuple[str, ...]) -> Unit | None:
    """The unit in brackets, in a units row, or as the name's last word if that is no initial."""
    last = [word for word in _words(_normal(name))[-1:] if len(word) > 1]
    units = (find_unit(signal, spelling) for spelling in (*_asides(name, remarks), *last))
    return next(filter(None, units), None)


def foreign_unit(signal: str, name: str, remarks: tuple[str, ...]) -> str | None:
    """A unit in the heading that `signal` cannot be in, such as kWh or % for power."""
    for aside in _asides(name, remarks):
        is_span = re.fullmatch(r"\d+ ?(m|min|s)", aside)  # a height, or the averaging time
        looks_like_unit = is_unit(aside) or _FOREIGN_UNIT.fullmatch(aside)
        if looks_like_unit and not is_span and find_unit(signal, aside) is None:
            return aside
    return None


def match_role(name: str, vocabulary: Vocabulary) -> Match | None:
    """What a column that is not a signal is for. Brackets hold a zone or a format there."""
    bare = _ZONE_OFFSET.sub("", _BRACKETS.sub(" ", _normal(name)).strip())
    bare = re.sub(r"[_ ](m?s|iso)$", "", bare)
    return _look_up(plain(bare), vocabulary) or _look_up(plain(name), vocabulary)


def is_known_name(name: str, site: Site) -> bool:
    if len(name) > 200:
        return False
    if plain(name) in map(plain, site.columns.values()) or match_signal(name):
        return True
    return any(match_role(name, roles) for roles in (MOMENT, INTERVAL, TAGGED, LOGGED))


def plain(name: str) -> str:
    """Letters and digits only, in lower case and without accents."""
    return re.sub(r"[\W_]", "", _folded(name))


def plain_without_unit(name: str) -> str:
    return plain(_without_asides(name))


def _without_asides(name: str) -> str:
    return _BRACKETS.sub(lambda m: " " if _is_aside(m[1]) else m[0], _normal(name))


def _look_up(key: str, vocabulary: Vocabulary) -> Match | None:
    for meaning, patterns in vocabulary.items():
        for rank, pattern in enumerate(patterns):
            if re.fullmatch(pattern, key):
                return Match(meaning, rank)
    return None


def _asides(name: str, remarks: tuple[str, ...]) -> list[str]:
    return [text.strip("()[] ") for text in (*_BRACKETS.findall(_normal(name)), *remarks)]


def _is_aside(text: str) -> bool:
    return is_unit(text) or not text.strip(" -") or text.isdigit() or text == "0/1"


def _normal(name: str) -> str:
    """Full-width brackets become plain ones. Lost degree signs are common: `(�C)`, `(Â°C)`."""
    return unicodedata.normalize("NFKC", re.sub("Â°|º|[\ufffd?](?=[CF]?[)\\]])", "°", name))


def _folded(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=Avg|Mean|Average|KW|MW)|(?<=Avg)|(?<=Mean)|(?=°)", " ", name)
    spaced = _AVERAGING.sub(" ", spaced)
    return re.findall(r"(?:[^\W_]|[°%/])+", _folded(spaced))


def _key(words: list[str]) -> str:
    return re.sub("[°%/]", "", "".join(words))
