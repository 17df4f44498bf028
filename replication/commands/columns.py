"""A model's columns from a file, with digits as codes or as numbers as the formula means them."""

import ast
import re
from pathlib import Path

import pandas as pd

from replication.files import ReadOptions, read_table
from replication.iv.formula.model import Model

_NUMBER = r"-?(0|[1-9][0-9]{0,14})(\.[0-9]+)?"  # no leading zero, which only a code has
_ORDER = r"[<>]|\.(between|lt|le|gt|ge|less|less_equal|greater|greater_equal)\("


def read_columns(path: Path, model: Model, options: ReadOptions) -> pd.DataFrame:
    labels, texts = set(model.labels), set(model.texts)
    for factor in model.factors:
        # C(x, contr.treatment(1)) names a level as a number, and with '01' as text.
        levels = {type(value) for value in _constants(factor.coding)}
        if factor.is_column and str in levels:
            texts.update(factor.variables)
        elif factor.is_column and levels & {int, float}:
            labels.difference_update(factor.variables)
    frame = read_table(path, model.variables, labels=labels, texts=texts, options=options)
    for name in model.texts:
        if _only_as_numbers(frame[name], model):
            frame[name] = frame[name].astype(float)
    return frame


def _only_as_numbers(column: pd.Series, model: Model) -> bool:
    """Whether the column is plain numbers, and none is spelt like a text it is compared with.

    As text, 1.0 would just differ from '1', and 1 from 'CA'. As numbers, the estimator says so.
    """
    codes = [e.code for e in model.expressions if column.name in e.texts]
    if column.dtype.kind != "O" or column.dtype == "category" or any(".str" in c for c in codes):
        return False
    distinct = pd.Series(column.dropna().unique(), dtype=str)
    compared = [value for code in codes for value in _constants(code) if isinstance(value, str)]
    ordered = any(re.search(_ORDER, code) for code in codes)  # as text, '2' would come after '10'
    spelt = "" in compared or (distinct.isin(compared).any() and not ordered)
    if spelt or not distinct.str.fullmatch(_NUMBER).all():
        return False
    return distinct.astype(float).is_unique


def _constants(code: str) -> list[object]:
    return [node.value for node in ast.walk(ast.parse(code)) if isinstance(node, ast.Constant)]
