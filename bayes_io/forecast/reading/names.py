"""What planners call their columns, their total rows and the months."""

import re

from bayes_io.tables.grid import Value, as_text
from bayes_io.tables.words import fold, is_total

_THING = (
    "item|sku|part|spare ?part|product|prod|article|material|stock|artikel|teile?|produkt|produit|"
    "piece|producto|articulo|articolo|prodotto|produto|series|catalog|catalogue"
)
_CODE = "id|no|nr|num|number|code|cd|ref|reference|key|nummer|numero|codigo|codice"
_AMOUNT = (
    "quantity|quantities|qty|qnty|demand|units|pieces|pcs|usage|consumption|menge|anzahl|bedarf|"
    "verbrauch|absatz|stuck|quantite|qte|demande|cantidad|demanda|unidades|quantita|quantidade|"
    "aantal|antal|ilosc"
)
_TIME = (
    "date|datetime|timestamp|period|month|week|day|quarter|datum|periode|monat|woche|kw|wk|tag|"
    "mois|semaine|jour|fecha|mes|semana|periodo|data|mese|maand|yearmonth|yyyymm|yearweek"
)
_MONEY = (
    "price|cost|value|revenue|amount|margin|discount|tax|vat|eur|usd|gbp|preis|wert|prix|precio"
)
#: These headings mean units in some files and money in others.
_SALES = "((dai|week|month)ly |net |gross )?sales|ventes|ventas"
_NOT_DEMAND = (
    f"{_MONEY}|stock|hand|inventory|forecast|returned|returns?|min|max|reorder|pack|per|lead"
)
#: These make a quantity an average, a running total or a stock level, but may be in an item's name.
_DERIVED = (
    "average|avg|mean|median|durchschnitt|moyenne|promedio|cumulative|cum|running|rolling|ytd|mtd|"
    "mat|ma|to date|trailing|onhand|balance|available|remaining|opening|closing|soh|qoh|bestand"
)
_OTHER = (
    "order|invoice|customer|client|country|region|store|warehouse|site|location|plant|supplier|"
    "vendor|line|row|index|document|doc|transaction|status|unit|uom|currency|category|group|type|"
    "class|family|notes?|comments?|remarks?|time|weekday|year|kunde|auftrag|lager|einheit"
)

# For each role, patterns for a whole heading, from the surest to the weakest.
_ROLES = {
    "item": [
        rf"(({_CODE}) ?)?(?!stock$)({_THING})s?( ?({_CODE}))?|unique id|matnr|pn|p n|mpn",
        rf"(?!.*\b({_OTHER}|{_MONEY})\b)(.* )?(sku|({_THING}) ?({_CODE}))( .*)?|ean|upc|gtin",
        "code|ref|reference|codigo|codice",
        rf"({_THING}) ?(name|desc|description)|description|desc|name|bezeichnung|designation",
    ],
    "date": [
        "date|ds|datum|fecha|datetime|timestamp",
        rf"(?!.*\b(lead|per|of week)\b)((.* )?({_TIME})( .*)?|\w+(date|datum)|t|time|dt)",
        "year|jahr|annee|ano|anno",
    ],
    "quantity": [
        rf"(?!.*\b({_NOT_DEMAND}|{_DERIVED}|{_CODE}|date|type|unit|class)\b)"
        rf"((.* )?({_AMOUNT})( .*)?"
        r"|\w+(qty|quantity|menge)|(quantity|qty|units)(ordered|sold|shipped|issued|used)|y)",
        f"{_SALES}|volume|issues|count"
        "|(stock )?(sold|issued|ordered|shipped|used|consumed|dispensed|distributed)",
    ],
}
_ROLE_PATTERNS = {role: [re.compile(p) for p in patterns] for role, patterns in _ROLES.items()}

_MONTHS = [
    "january januar janvier enero gennaio januari janeiro janner",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz maerz mrz mars marzo maart mrt marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maio maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
]
MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTHS, 1)
    for name in names.split()
    for length in (3, 4, 5, len(name))
    if name[:length] != "jui"  # juin or juillet
}

UNIT_WORDS = {
    **dict.fromkeys(["day", "days", "d", "tag", "tage", "jours", "dias"], "day"),
    **dict.fromkeys(["week", "weeks", "wk", "wks", "w", "kw", "cw", "woche", "wochen"], "week"),
    **dict.fromkeys(["semaine", "semana", "yearweek"], "week"),
    **dict.fromkeys(["month", "months", "mth", "m", "monat", "monate", "mois", "mes"], "month"),
    **dict.fromkeys(["quarter", "quarters", "qtr", "q", "quartal"], "quarter"),
    **dict.fromkeys(["year", "years", "yr", "jahr", "annee", "ano", "anno"], "year"),
}
CLOCK = ("hour", "hours", "weekday", "day of week")
_QUALIFIERS = ("no", "nr", "num", "number", "name", "fiscal", "calendar", "iso", "order", "sales")


def words(heading: Value) -> str:
    """Normalise a heading: ``StockCode``, ``STOCK_CODE`` and ``Stock code`` give ``stock code``."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]|I[Dd]$)", " ", as_text(heading)[:200])
    return " ".join(re.findall(r"[^\W_]+", fold(spaced)))


def rank(heading: Value, role: str) -> int | None:
    """How surely a heading names a role: 0 is surest, and None is not at all."""
    text = words(heading)
    return next((n for n, form in enumerate(_ROLE_PATTERNS[role]) if form.fullmatch(text)), None)


def roles_of(heading: Value) -> set[str]:
    return {role for role in _ROLES if rank(heading, role) is not None}


def is_incidental(heading: Value) -> bool:
    """Whether a heading names something that is neither the item nor its demand."""
    text = words(heading)
    compound = rf"\b({_OTHER})(id|no|nr|number)\b|(price|cost|preis)\b"
    return bool(re.search(rf"\b({_NOT_DEMAND}|{_OTHER})\b|{compound}", text))


def is_summary(label: Value) -> bool:
    """Whether a label is wholly the name of a total, an average or a stock level."""
    total = r"(running|monthly|weekly|daily|moving) (total|average)|cumulative( total)?|ytd|mtd"
    stock = r"((opening|closing|in) )?(stock|inventory)( on hand| level)?|on hand|soh|qoh"
    return is_total(label) or bool(re.fullmatch(f"{total}|{stock}", words(label)))


def is_other_measure(label: Value) -> bool:
    """Whether a label mentions a measure that is not demand, such as money or a stock level."""
    mentioned = re.search(rf"\b({_NOT_DEMAND}|{_DERIVED})\b", words(label))
    return rank(label, "quantity") is None and bool(mentioned or is_measure_among_items(label))


def is_measure_among_items(label: Value) -> bool:
    """Whether an item's name suggests money, an average, a total or a stock level instead."""
    measure = "stock|inventory|on hand|average|avg|mean|cumulative|ytd|revenue|takings|eur|usd|gbp"
    money = rf"((total|net|gross) )?({_MONEY}|{_SALES}|turnover|paid)( .{{3}})?"
    pattern = f"(.* )?({measure})|{money}|.* total|working days"
    return is_summary(label) or bool(re.fullmatch(pattern, words(label)))


def describes_a_sale(heading: Value) -> bool:
    """Whether a receipt's column says something about the sale, and is not an item on it."""
    about = "receipt|ticket|bill|till|register|cashier|clerk|staff|server|place|address|payment|pay"
    is_named = is_incidental(heading) or is_identifier(heading) or is_measure_among_items(heading)
    return is_named or bool(re.fullmatch(rf"({about}|table)( (method|type))?", words(heading)))


def is_stock_out(heading: Value) -> bool:
    return bool(re.search(r"\b(out|oos|stockouts?|shortage)\b", words(heading)))


def may_be_money(heading: Value) -> bool:
    return bool(re.fullmatch(f"{_SALES}|value|amount", words(heading)))


def is_identifier(heading: Value) -> bool:
    return bool(re.fullmatch(rf"(.* )?({_CODE})", words(heading)))


def unit_named(heading: Value) -> str | None:
    """Return the unit of time that a heading such as Year or Week no consists of."""
    rest = " ".join(word for word in words(heading).split() if word not in _QUALIFIERS)
    return UNIT_WORDS.get(rest) if len(rest) > 1 else None


def unit_in(heading: Value) -> str | None:
    """Return the shortest unit of time that a heading mentions."""
    units = {UNIT_WORDS.get(word) for word in words(heading).split()}
    return next((u for u in ("day", "week", "month", "quarter", "year") if u in units), None)


def mentions_total(label: Value) -> bool:
    """Whether a label has a word for total, as ``Brakes total`` and the oil ``Total Quartz`` do."""
    pattern = r"\b((sub)?totals?|summe|gesamt|ergebnis|totaal|totale)\b"
    return isinstance(label, str) and (is_total(label) or bool(re.search(pattern, fold(label))))
