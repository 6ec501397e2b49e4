"""What column headings mean, in the common European and East Asian languages."""

import re
import unicodedata
from collections.abc import Callable
from functools import lru_cache

CURRENCY_CODES = (
    "usd|eur|gbp|gbx|jpy|chf|cad|aud|nzd|sek|nok|dkk|pln|czk|huf|ron|try|rub|cny|hkd|sgd|inr|krw"
    "|brl|mxn|zar"
)

# Words are compared after `simplify`.
_FIELD_WORDS = {
    "adjusted": """adjclose adjustedclose adjusted closeadj closeadjusted adjprice adjustedprice
        adjustedclosingprice adjcloseprice adjustedcloseprice adjlast totalreturnindex
        bereinigterschlusskurs bereinigterschluss schlusskursbereinigt adjschluss adjschlusskurs
        angepassterschlusskurs clotureajustee coursajuste coursdeclotureajuste clotureaj
        cierreajustado cierreajus chiusuraaggiustata chiusurarettificata chiusuraagg
        fechamentoajustado fechoajustado aangepasteslotkoers aangepastslot justeradstangning
        复权收盘 复权价 前复权收盘 后复权收盘 调整后收盘 調整後收盤 還原收盤 調整後終値
        調整済終値 調整済み終値 修正終値 終値調整値 수정종가 수정주가 조정종가
        düzeltilmişkapaniş düzkapaniş""",
    "close": """close closing closeprice closingprice closelast settle settlement schluss
        schlusskurs cloture coursdecloture fermeture cierre preciodecierre chiusura fechamento
        fecho slot slotkoers zamkniecie stangning stangningskurs slutkurs sluttkurs lukkekurs
        paatoskurssi закрытие 收盘 收盤 收市 今收 終値 종가 kapaniş kapanişfiyati""",
    "price": """price prices last lastprice pxlast prc nav kurs letzter letzterkurs zuletzt
        preis cours dernier prix ultimo precio prezzo preco cotacao koers laatste ostatnio cena
        senaste цена ltp 最新价 价格 價格 股价 股價 净值 单位净值 価格 株価 基準価額 현재가 가격
        şimdi son fiyat sonfiyat""",
    "value": "value values obsvalue level rate wert valeur valor valore waarde",
    "return": """return returns ret logreturn logreturns logret dailyreturn rendite rendement
        rendimento rendimiento retorno getiri""",
    "open": """open opening openprice openingprice pxopen adjopen erster eroffnung
        eroffnungskurs ouverture ouv premier apertura abertura openingskoers otwarcie oppning
        открытие 开盘 開盤 今开 始値 시가 오픈 açiliş""",
    "high": """high highprice pxhigh adjhigh hoch tageshoch hochst hochstkurs haut plushaut
        maximo maxima massimo max hoog hoogste najwyzszy hogsta максимум 最高 高 高値 고가
        yüksek enyüksek""",
    "low": """low lowprice pxlow adjlow tief tagestief tiefst tiefstkurs bas plusbas minimo
        minima min laag laagste najnizszy lagsta минимум 最低 低 安値 저가 düşük endüşük""",
    "volume": """volume volumes vol pxvolume adjvolume totalvolume turnover volumen umsatz stuck
        stucke volumi wolumen volym omzet объем 成交量 交易量 成交额 成交金额 成交金額 成交股數
        出来高 売買高 売買代金 거래량 거래대금 hacim hac""",
    "other": """change chg pctchange changepercent dividend dividends stocksplits splits
        capitalgains dividendamount splitcoefficient splitfactor divcash openint openinterest
        vwap trades marketcap currency wahrung devise veranderung variation variacion var per
        bid ask 涨跌 涨跌幅 涨跌额 漲跌 漲跌幅 换手率 前日比 変化率 변동 대비 등락률 fark
        değişim""",
}
# Abbreviations that could be tickers, so they count only with a word for price attached.
_SHORT_FIELDS = {"cls": "close", "opn": "open", "hi": "high", "lo": "low", "adj": "adjusted"}
_PRICE_AFFIX = re.compile(r"^(?:price|prc|px)(?=.)|(?<=.)(?:price|prc|px|价|價)$")
_PERIOD_PREFIX = re.compile(r"^(?:daily|dly|monthly|mth)(?=.)")

OHLC = ("open", "high", "low", "close")
PRICE_FIELDS = ("adjusted", "close", "price")
VALUE_FIELDS = (*PRICE_FIELDS, "value", "return")

RETURN_HEADING = re.compile(
    r"ret|rendi|getiri|收益率|回报率|報酬率|リターン|収益率|수익률", re.IGNORECASE
)
# A word for rates, a benchmark rate, or a maturity such as 10Y, 3 Mo or DGS10.
YIELD_HEADING = re.compile(
    r"yield|yld|rendite|spread|interest|zins|taux|faiz|ibor|sofr|sonia|fed.?funds|t.?bill|treasury"
    r"|利率|收益率|利回り|金利|금리|%|\d[ _-]?(y|yr|year|m|mo|month|w|wk|week)s?(?![a-z])"
    r"|(?<![a-z])(d?gs|dtb|tb|dfii|sveny|y)\d{1,2}(?![\da-z])|^(dff|effr)$",
    re.IGNORECASE,
)
UNIT_HEADING = re.compile(
    rf"[(\[]?(in )?({CURRENCY_CODES}|[$€£¥%]|percent|pct|points?|index|units?|shares)[)\]]?",
    re.IGNORECASE,
)


@lru_cache(maxsize=4096)
def simplify(heading: str) -> str:
    """A heading's letters alone, without case, accents, or a unit after them."""
    text = unicodedata.normalize("NFKD", heading).casefold().replace("\u0131", "i")
    text = re.sub(rf"(?<=.)(\([^()]*\)|\[[^\[\]]*\]|[ _](in )?({CURRENCY_CODES}))$", "", text)
    return "".join(filter(str.isalpha, text))


_FIELDS = {simplify(word): field for field, words in _FIELD_WORDS.items() for word in words.split()}


@lru_cache(maxsize=4096)
def _variants(heading: str) -> tuple[str, ...]:
    """The simplified heading; for a CJK heading followed by its translation, also the CJK part."""
    bilingual = re.fullmatch(r"([\u3000-\ud7ff]+)[^a-z\u3000-\ud7ff]*[a-z][ -~]*", heading.lower())
    return (simplify(heading), *([simplify(bilingual[1])] if bilingual else []))


def _matcher(words: str) -> Callable[[str], bool]:
    """A function that tests whether a heading is one of `words`."""
    known = frozenset(map(simplify, words.split()))
    return lambda heading: not known.isdisjoint(_variants(heading))


is_date_heading = _matcher("""date dates datetime timestamp time day month year period
    timeperiod tradedate tradingdate tradingday observationdate asofdate pricedate datadate
    caldt dt yyyymm yyyymmdd datum tag monat jahr zeit jour mois fecha dia data giorno dato
    dag pvm дата tarih 日期 交易日期 时间 時間 日付 年月日 日時 날짜 일자""")
is_time_heading = _matcher("time zeit uhrzeit heure hora ora tijd czas saat 时间 時間 時刻 시간")
is_ticker_heading = _matcher("""ticker tickers symbol symbols tic asset stock security
    instrument isin cusip sedol ric permno wkn symbole simbolo aktie titre""")
# Labels that may or may not identify assets.
is_label_heading = _matcher("""name id code series variable key company nom nombre nome naam
    kod sembol 代码 代碼 股票代码 证券代码 名称 名稱 コード 銘柄コード 銘柄名 종목코드 종목명""")
is_row_number_heading = _matcher("unnamed index id row rownames no nr obs")
# The label of a row that summarizes other rows.
is_total_label = _matcher(
    "total totals subtotal sum average mean summe gesamt mittelwert moyenne totale"
)


@lru_cache(maxsize=4096)
def field_of(heading: str) -> str | None:
    """The kind of value that a heading names, such as "close"; None for an asset's name."""
    for word in _variants(heading):
        word = _PERIOD_PREFIX.sub("", word)
        root = _PRICE_AFFIX.sub("", word)
        field = _FIELDS.get(word)
        if field is None and root != word:
            field = _SHORT_FIELDS.get(root) or _FIELDS.get(root)
            # "Price Return" names an index.
            field = None if field in ("return", "value") else field
        if field:
            return "other" if field in PRICE_FIELDS and "%" in heading else field
    return None


def is_known(heading: str) -> bool:
    """Whether a heading is any word of the vocabulary."""
    return bool(field_of(heading)) or is_date_heading(heading) or is_label_heading(heading)


def is_price_heading(heading: str) -> bool:
    """Whether a heading has a word for prices in it, however abbreviated."""
    return field_of(heading) in PRICE_FIELDS or bool(re.search(r"prc|price", heading.lower()))


@lru_cache(maxsize=4096)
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
