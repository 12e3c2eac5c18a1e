"""The words by which files name their columns, in the main European languages.

They are lower-case and without accents, as `words` gives them.
"""

import re
import unicodedata

_DATE = "date|datum|dato|data|fecha|dia|jour|dag|tag|day|giorno|paiva|pvm|dzien|den"
_HOUR = "hours?|hr|hh|stunde|hora|ora|heure|uur|timme|tunti|godzina|hodina"
_TIME = (
    "time|stamp|zeit|uhr|stempel|punkt|tijd|stip|tids?|aika|leima|czas|cas|temps|tiempo|horodate|"
    "horodatage|mtu|period[eo]?|intervall?o?|mess|ablese|raum|klokke|klockan"
)
_START = (
    "start|begin|beginn|beginning|anfang|from|von|van|vanaf|debut|desde|inicio|inizio|dal|fra|"
    "fran|alku|od"
)
_END = (
    "end|ende|ending|to|until|till|bis|tot|einde?|fin|fim|fine|hasta|ate|til|slutt?|loppu|koniec|"
    "konec"
)
_ANY_TIME = f"(?:{_DATE}|{_HOUR}|{_TIME})"


def _compound(core: str) -> re.Pattern[str]:
    return re.compile(f"(?!today){_ANY_TIME}{{0,3}}(?:{core}){_ANY_TIME}{{0,3}}")


START, END = _compound(_START), _compound(_END)
TIME = _compound(f"{_ANY_TIME}|{_START}|{_END}|changed|updated|epoch|unix|ts|dt")
YEAR = re.compile("year|yyyy|jahr|jaar|annee|ano|anno|ar|vuosi|rok")
MONTH = re.compile("month|m|mm|mo|monat|maand|mois|mes|mese|maned|manad|kuukausi|miesiac|mesic")
DAY = re.compile("day|d|dy|dd|tag|dag|jour|dia|giorno|paiva|dzien|den")
HOUR = re.compile(f"{_HOUR}|time")
MINUTE = re.compile("minutes?|minuto|minuut|minuutti|minuta")
SOLAR_TIME = re.compile("woz|tst|solar|sonnenzeit|solaire")
ZONE = re.compile("timezone|zone|tz|zeitzone|tijdzone|fuseau|huso|fuso|tidss?zone?|aikavyohyke")
UNIT = re.compile(
    "units?|uom|(?:mass|mess)?einheit|eenheid|unite|unidade?|unita|[a-z]*enh?[eh]+[dt]|yksikko[a-z]*|"
    "jednostka|jednotka"
)
LABEL = re.compile("id|nr|number|nummer|code|ean|serial|status|flag|quality|qn|source|uncert")
STATUS = re.compile("status|quality|qualitat|kwaliteit|kvalitet|laatu|estado|stato|statut")
INVALID = re.compile(
    "unknown|invalid|missing|unbekannt|ungultig|fehl[a-z]*|inconnue?|manquante?|onbekend|"
    "ukjent|ukendt|mangler|saknas|puuttuu|brak|neznama|desconocido|mancante"
)
CURRENCY = re.compile("currency|wahrung|valuta|devise|moneda|moeda|valuutta|waluta|mena")
POWER = re.compile(
    "p|[a-z]*(?:power|load|demand|leistung|last|puissance|potenz?[a-z]*|vermogen|effekt|teho|moc)"
)
SENSOR = re.compile("entity|sensor|statistic")
PRICE = re.compile("[a-z]*(?:prices?|preis|prijs|prix|precio|preco|prezzo|pris|hinta|cena)")
ENERGY = re.compile(
    "[a-z]*(?:energ[a-z]+|consum[a-z]+|consommation|usage|verbrauch|verbruik|forbru[gk]|"
    "forbrukning|kulutus|zuzycie|spotreba|volume|menge|bezug)"
)
TEMPERATURE = re.compile("[a-z]*temp(?:erat[a-z]*)?|tt|lampotila|teplota")
SOLAR = re.compile("pv|solar|produc[a-z]+|yield|ertrag|erzeugung|generation|opwek[a-z]*")
HEAT = re.compile("[a-z]*(?:heat|heating|warme|heizung|warmte|chaleur|varme|lampo)[a-z]*")
EXPORT = re.compile(
    "export[a-z]*|inject[a-z]*|einspeis[a-z]*|returned|teruglever[a-z]*|feed|vertid[a-z]*|oddan[a-z]*"
)
MONTHS = (
    "jan janv ene gen sty tammi",
    "feb fev lut helmi",
    "mar maa mrt mrz maalis",
    "apr avr abr kwi huhti",
    "may mai maj mag mei touko",
    "jun juin giu cze kesa",
    "jul juil lug lip heina",
    "aug aou ago sie elo",
    "sep set wrz syys",
    "oct okt ott out paz loka",
    "nov lis marras",
    "dec dez des dic gru joulu",
)


def plain(text: str) -> str:
    """Without accents."""
    text = unicodedata.normalize("NFKD", text.translate(str.maketrans("øØłŁß", "oOlLs")))
    return "".join(letter for letter in text if not unicodedata.combining(letter))


def words(title: str) -> list[str]:
    """`HourUTC` has two words, and so has `Date_début`."""
    return re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", plain(title[:200])).lower())


def has_word(title: str, pattern: re.Pattern[str]) -> bool:
    return any(map(pattern.fullmatch, words(title)))
