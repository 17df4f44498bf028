"""Draw a small table, a formula and options, together with what each term of them means.

The meaning is held as plain numbers, with NaN for missing, so it owes nothing to the package. The
table is the same values as users store them, in awkward types.
"""

import datetime
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from hypothesis import strategies as st

GROUPS = 12
WORDS = [
    *["São Paulo", "Belém", "Recife", "Łódź", "Ürümqi", "a, b"],
    *['the "Rock"', "Åre", "x", "Zoë", "東京", "no. 7"],
]
#: Ways to store an id. Each gives the stored value of group k, and the column's type.
IDS = {
    "small": (int, "Int64"),
    "long": (lambda k: 2**60 + k, "Int64"),
    "partly long": (lambda k: k if k < 6 else 2**60 + k, "Int64"),
    "unsigned": (lambda k: 2**63 + k, "UInt64"),
    "tenths": (lambda k: k / 10, "float64"),
    "single": (lambda k: k / 10, "float32"),
    "padded digits": (lambda k: f"{5 * k:03}", object),
    "digits": (lambda k: str(10_000 + 5 * k), object),
    "words": (WORDS.__getitem__, object),
    "categories": (WORDS.__getitem__, pd.CategoricalDtype(WORDS)),
    "dates": (lambda k: datetime.date(2019, 11, 1) + datetime.timedelta(17 * k), "datetime64[ns]"),
}
WHOLE = ("small", "long", "partly long", "unsigned")
#: Ways to store a day. The last cannot be ordered without a guess.
DAYS = [None, "%Y-%m-%d", "%Y-%m-%d %H:%M:%S", "%d%b%Y", "%d/%m/%Y"]
#: Columns that no model uses.
UNUSED = {
    "choices": ["1", "1,2", "2,3"],
    "commas": ["0,125", "17,5"],
    "points": ["0.125", "17.5"],
    "notes": ["plain", "two\nlines, or more", 'pipe 12"', "é"],
    "nothing": [None],
}


@dataclass(frozen=True)
class Term:
    text: str
    values: np.ndarray = field(repr=False)
    categorical: bool = False


@dataclass(frozen=True)
class Condition:
    text: str  #: with no parentheses but those that it needs
    compared: str  #: with more around each comparison
    enclosed: str  #: and around every other part
    truth: np.ndarray = field(repr=False)  #: 1, 0 or NaN, by the logic of three values
    complete: np.ndarray = field(repr=False)  #: the rows that have all of its variables
    binding: int = 4  #: 1 for or, 2 for and, 3 for not, and 4 for a comparison

    def term(self):
        return Term(f"I({self.text})", np.where(self.complete, self.truth, np.nan))


@dataclass(frozen=True)
class Table:
    meant: pd.DataFrame = field(repr=False)
    stored: pd.DataFrame = field(repr=False)
    types: dict  #: how g, h, day, dose and flag are stored

    def column(self, name):
        return self.meant[name].to_numpy()

    def literal(self, name, k):
        value = IDS[self.types[name]][0](k)
        return repr(str(value) if self.types[name] == "dates" else value)


@dataclass(frozen=True)
class Case:
    table: Table
    covariates: tuple
    instruments: tuple
    subset: Condition | None
    options: dict

    @property
    def formula(self):
        covariates, instruments = (
            " + ".join(term.text for term in own) for own in (self.covariates, self.instruments)
        )
        return f"y ~ {covariates or 1} + [d ~ {instruments}]"

    @property
    def arguments(self):
        return self.options | {"subset": self.subset and self.subset.text}

    @property
    def text(self):
        return f"{self.formula} {self.arguments}"

    @property
    def is_in_doubt(self):
        """Whether a refusal is a right answer too."""
        return self.table.types["day"] == "%d/%m/%Y" and "day" in self.text

    def _repr_pretty_(self, printer, cycle):
        """How Hypothesis shows a case that fails."""
        printer.text(f"{self.text} on {len(self.table.meant)} rows of {self.table.types}")


@st.composite
def tables(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**16)))
    meant = _meanings(rng, draw(st.sampled_from([90, 150, 260])))
    for name in draw(st.sets(st.sampled_from(["y", "x", "g", "h", "flag", "day", "w"]))):
        meant.loc[rng.choice(len(meant), 3), name] = np.nan
    # Sorting gives the parts of a table different values, and puts a column's gaps in the last.
    order = draw(st.sampled_from(["z1", "g", "h", "flag", "day", "income"]))
    meant = meant.sort_values(order, ignore_index=True)
    types = {
        "g": draw(st.sampled_from(list(IDS))),
        "h": draw(st.sampled_from(list(IDS))),
        "day": draw(st.sampled_from(DAYS)),
        "dose": draw(st.sampled_from(["float64", "float32"])),
        "flag": draw(st.sampled_from(["boolean", "object", "float64"])),
    }
    unused = draw(st.lists(st.sampled_from(list(UNUSED)), unique=True))
    extras = {name: np.resize(np.array(UNUSED[name], object), len(meant)) for name in unused}
    return Table(meant, _stored(meant, types).assign(**extras), types | {"unused": unused})


def _meanings(rng, rows):
    x, z1, z2, shock, noise = rng.normal(size=(5, rows)).round(3)
    g, h, day = rng.integers(GROUPS, size=(3, rows))
    judge, t, flag = rng.integers(18, size=rows), *rng.integers(2, size=(2, rows))
    d = 2 * z1 + z2 + x / 2 + rng.normal(size=18)[judge] + shock
    y = d * (1 + t) + x + g / 4 - h / 5 + flag + day / 6 + shock + noise
    columns = {"y": y, "d": d, "x": x, "z1": z1, "z2": z2, "g": g, "h": h, "day": day}
    return pd.DataFrame(columns | {"judge": judge, "t": t, "flag": flag}, dtype=float).assign(
        dose=rng.integers(6, size=rows) / 10,
        income=rng.integers(200, 5000, rows) + np.zeros(rows),
        w=rng.uniform(1, 3, rows).round(3),
        copies=rng.integers(4, size=rows) + np.zeros(rows),
    )


def _stored(meant, types):
    def coded(name, value, dtype):
        cells = [None if np.isnan(k) else value(int(k)) for k in meant[name]]
        return pd.Series(cells, dtype=dtype)

    day = coded("day", *IDS["dates"])
    narrow = {"t": "int8", "judge": "uint8", "copies": int, "income": int, "dose": types["dose"]}
    return meant.astype(narrow).assign(
        g=coded("g", *IDS[types["g"]]),
        h=coded("h", *IDS[types["h"]]),
        day=day.dt.strftime(types["day"]) if types["day"] else day,
        flag=coded("flag", bool, types["flag"]),
    )


def _comparisons(table, k):
    """Each with its variable, and its truth where that is known."""
    x, t, flag, dose, day, g = map(table.column, ["x", "t", "flag", "dose", "day", "g"])
    one, other, date = table.literal("g", k), table.literal("g", 1), IDS["dates"][0](k)
    found = [
        ("x > 0", "x", x > 0),
        ("-1 < x <= 1", "x", (x > -1) & (x <= 1)),
        ("t == 1", "t", t == 1),
        ("t", "t", t == 1),
        ("flag", "flag", flag == 1),
        ("flag == 0", "flag", flag == 0),
        ("dose > 0.1", "dose", dose > 0.15),
        ("dose.isin([0.1, 0.3])", "dose", np.isin(dose, [0.1, 0.3])),
        (f"day >= '{date}'", "day", day >= k),
        (f"day <= '{date}'", "day", day <= k),
        (f"day != '{date}'", "day", day != k),
        (f"g != {one}", "g", g != k),
        (f"g not in [{one}, {other}]", "g", ~np.isin(g, [k, 1])),
    ]
    if table.types["g"] not in ("words", "categories"):
        found.append((f"g <= {one}", "g", g <= k))
    if table.types["g"] in WHOLE:
        found.append(("g % 2 == 1", "g", g % 2 == 1))
    if "digits" in table.types["g"]:
        found.append(("g.str.endswith('5')", "g", g % 2 == 1))
    return found


@st.composite
def conditions(draw, table, depth=2):
    operator = draw(st.sampled_from(["", "&", "|", "not", "~", "and", "or", ""])) if depth else ""
    if not operator:
        text, name, truth = draw(st.sampled_from(_comparisons(table, draw(st.integers(3, 8)))))
        known = ~np.isnan(table.column(name))
        return Condition(text, f"({text})", f"({text})", np.where(known, truth, np.nan), known)
    a = draw(conditions(table, depth - 1))
    if operator == "not":
        return _joined("not {}", [(a, 3)], 1 - a.truth, binding=3)
    if operator == "~":
        return _joined("~{}", [(a, 5)], 1 - a.truth, binding=4)
    b = draw(conditions(table, depth - 1))
    binding, settles = (2, 0) if operator in ("&", "and") else (1, 1)
    truth = np.where((a.truth == settles) | (b.truth == settles), settles, a.truth * b.truth)
    after = 5 if operator in "&|" and b.text.startswith("not") else binding  # as `a & not b` fails
    return _joined(f"{{}} {operator} {{}}", [(a, binding), (b, after)], truth, binding)


def _joined(form, operands, truth, binding):
    """Each operand comes with the binding below which it needs parentheses."""

    def spelt(name):
        parts = (("({})" if c.binding < least else "{}", getattr(c, name)) for c, least in operands)
        return form.format(*(around.format(text) for around, text in parts))

    complete = np.all([condition.complete for condition, _ in operands], axis=0)
    enclosed = f"({spelt('enclosed')})"
    return Condition(spelt("text"), spelt("compared"), enclosed, truth, complete, binding)


def _covariates(table):
    x, t, g, judge, income = map(table.column, ["x", "t", "g", "judge", "income"])
    terms = [Term(name, table.column(name)) for name in ("x", "t", "flag", "income")]
    terms += [Term(f"C({n})", table.column(n), True) for n in ("g", "h", "dose", "flag", "day")]
    terms += [
        Term("I(x**2)", x**2),
        Term("x:t", x * t),
        Term("np.log(income)", np.log(income)),
        Term("I(judge * judge * t)", judge**2 * t),
        Term("C(judge // 3)", judge // 3, True),
    ]
    if table.types["g"] in WHOLE:
        terms += [Term("C(g // 2)", g // 2, True), Term("I(g % 2)", g % 2)]
    if table.types["g"] in ("words", "categories"):
        terms.append(Term("g", g, True))
    return terms


def _instruments(table):
    z1, z2, t, judge = map(table.column, ["z1", "z2", "t", "judge"])
    return [
        Term("C(judge)", judge, True),
        Term("z2", z2),
        Term("I(z2 > 0)", 1.0 * (z2 > 0)),
        Term("t:z1", t * z1),
    ]


@st.composite
def cases(draw):
    table = draw(tables())

    def some(terms, most):
        return draw(st.lists(st.sampled_from(terms), max_size=most, unique_by=lambda t: t.text))

    covariates = some(_covariates(table), 3)
    if draw(st.booleans()):
        covariates.append(draw(conditions(table)).term())
    instruments = [Term("z1", table.column("z1")), *some(_instruments(table), 2)]
    options = {
        "cluster": draw(st.sampled_from([[], ["g"], ["h"], ["day"], ["g", "h"], ["g^flag"]])),
        "absorb": draw(st.sampled_from([[], [], ["g"], ["flag"], ["h", "day"], ["h^t"], ["dose"]])),
        "weights": draw(st.sampled_from([None, "w"])),
        "frequency": draw(st.sampled_from([None, None, "copies"])),
    }
    subset = draw(st.none() | conditions(table))
    given = {name: value for name, value in options.items() if value}
    given |= draw(st.sampled_from([{}, {}, {"small_sample": False}, {"small_sample": True}]))
    return Case(table, tuple(covariates), tuple(instruments), subset, given)
