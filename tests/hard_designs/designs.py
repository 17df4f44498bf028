"""Draw numerically hard designs: thin links between effects, uneven weights, huge cells."""

from typing import NamedTuple

import numpy as np
import pandas as pd

FORMULA = "y ~ x + v + [d ~ z1 + z2 + z3]"
COVARIATES, INSTRUMENTS = ["x", "v"], ["z1", "z2", "z3"]
SHAPES = ["chain", "tree", "hub", "few movers", "nested", "interacted", "disconnected", "random"]


class Design(NamedTuple):
    data: pd.DataFrame
    effects: list[str]
    recipe: str  #: What was drawn, for the report of a failure.

    @property
    def options(self):
        return {"absorb": self.effects, "weights": "w", "keep_singletons": True}


def further_effect(rng, shape, earlier):
    """Return an effect that is linked in this `shape` to the earlier ones."""
    first, other = earlier[0], earlier[rng.integers(len(earlier))]
    row, count = np.arange(len(first)), first.max() + 1
    match shape:
        case "chain":
            return (row + rng.integers(1, 4)) // (len(row) // count + rng.integers(3))
        case "tree":
            parent = (np.arange(count) * rng.random(count) ** rng.choice([0.1, 1])).astype(int)
            return np.where(row % 2, first, parent[first])
        case "hub":
            return np.where(row % 3, first // 2 + 1, 0)
        case "few movers":
            home = rng.integers(count // 2, size=count)[first]
            return np.where(rng.random(len(row)) < 0.08, rng.permutation(home), home)
        case "nested":
            return other // rng.integers(2, 6)
        case "interacted":
            return rng.choice([other // 6, other % 3]) * 2 + row % 2
        case "disconnected":
            return first // 5 * 3 + rng.integers(3, size=len(row))
    return rng.integers(rng.integers(2, count // 2), size=len(row))


def weights(rng, kind, effects):
    count, span = len(effects[0]), rng.choice([2, 4, 6, 8])
    match kind:
        case "by row":
            return 10 ** rng.uniform(-span, span, count)
        case "by level":
            return 10 ** rng.uniform(-span / 2, span / 2, 2 * count)[effects[-1]]
        case "a few light rows":
            return np.where(rng.random(count) < 0.3, 10.0 ** (-2 * span), 1)
        case "a few heavy rows":
            return np.where(rng.random(count) < 0.04, 10.0 ** (1.5 * span), 1)
    return rng.uniform(0.5, 2, count)


def spoil(rng, kind, data):
    """Make one column hard, in place."""
    name, size = rng.choice(["x", "z1", "d", "y"]), 10.0 ** rng.choice([3, 5, 6, 9])
    inside = data["g"] == data["g"].iloc[rng.integers(len(data))]
    match kind:
        case "huge cell":
            data.loc[rng.integers(len(data)), name] = size - 1
        case "cluster in other units":
            data.loc[inside, name] *= size
        case "scale":
            data[name] *= size ** rng.choice([-2, 2])
        case "local column":
            data[rng.choice(["v", "z2"])] *= inside
        case "nearly local column":
            name = rng.choice(["v", "z2"])
            data[name] *= np.where(inside, 1, 1 / size)
    return f"{kind} ({name}, {size:g})"


def draw(seed, levels, even=False, counts=(1, 2, 2, 3, 3, 4)):
    """Return a design with one of these `counts` of effects. The first has so many `levels`."""
    rng = np.random.default_rng(seed)
    row = np.arange(levels * (per_level := rng.integers(6, 9)))
    effects, shapes = [row // per_level], rng.choice(SHAPES, rng.choice(counts) - 1)
    for shape in shapes:
        effects.append(further_effect(rng, shape, effects))
    shared = sum(rng.normal(size=codes.max() + 1)[codes] for codes in effects)
    x, v, z1, z2, z3, shock, noise = rng.normal(size=(7, len(row)))
    d = z1 + z2 + z3 + shock + shared
    data = pd.DataFrame({"x": x + shared, "v": v, "z1": z1 + shared, "z2": z2, "z3": z3, "d": d})
    data["y"] = d + x + z2 + shock + noise + shared
    data["g"] = rng.choice(
        [row % 7, row * 7 // len(row), effects[0] % 7, effects[-1] % 7 + row % 2]
    )
    kinds = ["by row", "by level", "a few light rows", "a few heavy rows", *["even"] * 4]
    data["w"] = weights(rng, weighting := "even" if even else rng.choice(kinds), effects)
    faults = ["huge cell", "cluster in other units", "scale", "local column", "nearly local column"]
    fault = spoil(rng, rng.choice(faults) if weighting == "even" and not even else "none", data)
    names = [f"f{j}" for j in range(len(effects))]
    data[names] = np.column_stack(effects)
    if rng.random() < 0.5:
        data = data.sample(frac=1, random_state=rng, ignore_index=True)
    spread = data["w"].max() / data["w"].min()
    return Design(data, names, f"{', '.join(shapes)}; weights {weighting} ({spread:.0e}); {fault}")
