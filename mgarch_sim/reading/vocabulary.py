"""What column headings mean, in the common European languages."""

import re
import unicodedata
from functools import lru_cache

CURRENCY_CODES = (
    "usd|eur|gbp|gbx|jpy|chf|cad|aud|nzd|sek|nok|dkk|pln|czk|huf|ron|try|rub|cny|hkd|sgd|inr|krw"
    "|brl|mxn|zar"
)

# Words are written as `simplify` leaves them.
_FIELD_WORDS = {
    "adjusted": """adjclose adjustedclose adjusted closeadj closeadjusted adjprice adjustedprice
        adjustedclosingprice adjcloseprice adjustedcloseprice adjlast totalreturnindex
        bereinigterschlusskurs bereinigterschluss schlusskursbereinigt adjschluss adjschlusskurs
        angepassterschlusskurs clotureajustee coursajuste coursdeclotureajuste clotureaj
        cierreajustado cierreajus chiusuraaggiustata chiusurarettificata chiusuraagg
        fechamentoajustado fechoajustado aangepasteslotkoers aangepastslot justeradstangning""",
    "close": """close closing closeprice closingprice closelast settle settlement schluss
        schlusskurs cloture coursdecloture fermeture cierre preciodecierre chiusura fechamento
        fecho slot slotkoers zamkniecie stangning stangningskurs slutkurs sluttkurs lukkekurs
        paatoskurssi закрытие""",
    "price": """price prices last lastprice pxlast prc nav kurs letzter letzterkurs zuletzt preis
        cours dernier prix ultimo precio prezzo preco cotacao koers laatste ostatnio cena senaste
        цена""",
    "value": "value values obsvalue level rate wert valeur valor valore waarde",
    "return": """return returns ret logreturn logreturns logret dailyreturn rendite rendement
        rendimento rendimiento retorno""",
    "open": """open opening openprice openingprice pxopen adjopen erster eroffnung eroffnungskurs
        ouverture ouv premier apertura abertura openingskoers otwarcie oppning открытие""",
    "high": """high highprice pxhigh adjhigh hoch tageshoch hochst hochstkurs haut plushaut maximo
        maxima massimo max hoog hoogste najwyzszy hogsta максимум""",
    "low": """low lowprice pxlow adjlow tief tagestief tiefst tiefstkurs bas plusbas minimo minima
        min laag laagste najnizszy lagsta минимум""",
    "volume": """volume volumes vol pxvolume adjvolume totalvolume turnover volumen umsatz
        stuck stucke volumi wolumen volym omzet объем""",
    "other": """change chg pctchange changepercent dividend dividends stocksplits splits
        capitalgains dividendamount splitcoefficient splitfactor divcash openint openinterest vwap
        trades marketcap currency wahrung devise veranderung variation variacion var per bid ask""",
}
_FIELDS = {word: field for field, words in _FIELD_WORDS.items() for word in words.split()}

PRICE_FIELDS = ("adjusted", "close", "price")
VALUE_FIELDS = (*PRICE_FIELDS, "value", "return")

_DATE_WORDS = """date dates datetime timestamp time day month year period timeperiod tradedate
    tradingdate tradingday observationdate asofdate pricedate datadate caldt dt yyyymm yyyymmdd
    datum tag monat jahr zeit jour mois fecha dia data giorno dato dag pvm дата"""
_TIME_WORDS = "time zeit uhrzeit heure hora ora tijd czas"
_TICKER_WORDS = """ticker tickers symbol symbols tic asset stock security instrument isin cusip
    sedol ric permno wkn symbole simbolo aktie titre"""
_LABEL_WORDS = "name id code series variable key company nom nombre nome naam"
_COUNTER_WORDS = "unnamed index id row rownames no nr obs"
_TOTAL_WORDS = "total totals subtotal sum average mean summe gesamt mittelwert moyenne totale"
_UNIT = re.compile(
    rf"[(\[]?(in )?({CURRENCY_CODES}|[$€£¥%]|percent|pct|points?|index|units?|shares)[)\]]?",
    re.IGNORECASE,
)


@lru_cache(maxsize=4096)
def simplify(heading: str) -> str:
    """A heading's letters alone, without case, accents, or a unit after them."""
    text = unicodedata.normalize("NFKD", heading).casefold()
    text = re.sub(rf"(?<=.)(\([^()]*\)|\[[^\[\]]*\]|[ _](in )?({CURRENCY_CODES}))$", "", text)
    return "".join(filter(str.isalpha, text))


def field_of(heading: str) -> str | None:
    """The kind of figure that a heading names, such as "close"; None for an asset's name."""
    field = _FIELDS.get(simplify(heading))
    return "other" if field in PRICE_FIELDS and "%" in heading else field


def split_field(heading: str) -> tuple[str, str] | None:
    """Split a heading such as AAPL.Close or Volume_AAPL into the asset and the field."""
    text = re.sub(r"^\('(.*)', '(.*)'\)$", r"\1 \2", heading)
    cuts = [(text[: cut.start()], text[cut.end() :]) for cut in re.finditer(r"[ ._:|/-]+", text)]
    # The longest field wins, so that "Adj Close" is not taken for "Close".
    pairs = [(asset, field) for asset, field in cuts] + [(asset, field) for field, asset in cuts]
    known = [
        (asset, field)
        for asset, field in pairs
        if asset and field[:1].isalpha() and field[-1:].isalpha() and field_of(field)
    ]
    return max(known, key=lambda pair: len(pair[1]), default=None)


def same_heading(heading: str, wanted: str) -> bool:
    """Whether a heading is the one a user named, whatever its case and spacing."""
    first, second = (re.sub(r"[\s_<>*]", "", text).casefold() for text in (heading, wanted))
    return first == second


def names_dates(heading: str) -> bool:
    """Whether a heading announces dates."""
    return simplify(heading) in _DATE_WORDS.split()


def names_times(heading: str) -> bool:
    """Whether a heading announces times of day."""
    return simplify(heading) in _TIME_WORDS.split()


def names_tickers(heading: str) -> bool:
    """Whether a heading announces asset identifiers."""
    return simplify(heading) in _TICKER_WORDS.split()


def names_labels(heading: str) -> bool:
    """Whether a heading announces labels that may or may not identify assets."""
    return simplify(heading) in _LABEL_WORDS.split()


def names_counter(heading: str) -> bool:
    """Whether a heading is one that row numbers go under."""
    return heading in ("", "#") or simplify(heading) in _COUNTER_WORDS.split()


def names_total(cell: str) -> bool:
    """Whether a row's label makes it a summary of other rows."""
    return simplify(cell) in _TOTAL_WORDS.split()


def is_unit(heading: str) -> bool:
    """Whether a heading is a unit of measurement."""
    return bool(_UNIT.fullmatch(heading))
