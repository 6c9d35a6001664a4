"""The sentences in which the report says what the semantic maps show.

Records of the first release lack some statistics. None is made up: the sentence says so instead.
"Beside word timing" means with the words' timing held constant.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

Row = Mapping[str, Any]


def describe_units(rows: Sequence[Row], level: float, *, is_group: bool) -> str:
    """Return how many units each space predicts, and how many of all units are semantic."""
    statistics = ["mean_r", "n_predicted", "n_semantic", "detectable", "detectable_alone"]
    table = pd.DataFrame(rows).reindex(columns=["space", *statistics])
    means = table.astype(dict.fromkeys(statistics, float)).groupby("space", sort=False).mean()
    where = ", averaged over listeners" if is_group else ""
    mean_rs = ", ".join(
        f"{row.mean_r:.3f} ({row.n_predicted:.0f}) with the space {name}"
        for name, row in means.iterrows()
    )
    plain = f"Mean held-out r (and units predicted at FDR {level:g}){where}: {mean_rs}."
    if means["detectable"].isna().all():
        return f"{plain} No unit was tested beside word timing, so none can be called semantic."
    counts = ", ".join(
        f"{row.n_semantic:.0f} with the space {name}" for name, row in means.iterrows()
    )
    semantic = f"Semantic units, which are predicted beside word timing{where}: {counts}."
    detectable = _describe_detectable(means.iloc[0].to_dict(), "partial r")
    return " ".join(filter(None, [semantic, detectable, plain]))


def describe_gains(gains: Mapping[str, Row], level: float) -> str:
    """Return which spaces the first beats or loses to, given every space's row by name."""
    if not gains:
        return ""
    first, *others = gains
    sentences = []
    for name in others:
        row = gains[name]
        if pd.isna(row.get("q_gain")):
            sentences.append(f"The difference between {first} and {name} was not tested.")
        elif row["q_gain"] < level:
            better, worse = (first, name) if row["partial_gain"] > 0 else (name, first)
            sentences.append(
                f"The space {better} beats {worse} by {abs(row['partial_gain']):.3f} in mean "
                f"partial r (q = {row['q_gain']:.2g})."
            )
        else:
            sentences.append(
                f"The spaces {first} and {name} are not told apart; a difference of "
                f"{row['detectable_gain']:.3f} in mean partial r would have shown four times in "
                "five."
            )
    return " ".join(sentences)


def describe_group(tests: Sequence[Row], level: float) -> str:
    """Return what the group's test of the first space shows, beside word timing if it can."""
    of_first_space = [test for test in tests if test["space"] == tests[0]["space"]]
    row = max(of_first_space, key=lambda test: test["beside_timing"])
    if not row["n_tested"]:
        return ""
    count = f"In the group, {row['n_fdr']} of {row['n_tested']} units"
    if row["beside_timing"]:
        semantic = f"{count} are semantic at FDR {level:g}."
        sentences = [semantic, _describe_detectable(row, "mean partial r")]
    else:
        predicted = f"{count} are predicted at FDR {level:g}, perhaps by word timing alone."
        sentences = [predicted, _describe_detectable(row, "mean r")]
    if not row["over_listeners"]:
        sentences.append("The listeners are few, so the test speaks for them and for no others.")
    return " ".join(filter(None, sentences))


def describe_ceiling(repeats: Row | None, level: float) -> str:
    """Return in how many units the ceiling means something, and what it is there."""
    caution = "Hearings that share nothing give a ceiling above its floor in many units."
    if repeats is None:
        return f"{caution} These results have no test of whether the response repeats."
    text = (
        f"{caution} The response repeats from one hearing to another in {repeats['n_units']} "
        f"units at FDR {level:g}"
    )
    if repeats["n_units"]:
        text += f", whose mean ceiling is {repeats['mean_ceiling']:.2f}"
    return f"{text}. {_describe_detectable(repeats, 'correlation between hearings')}".strip()


def describe_partition(rows: Sequence[Row], level: float) -> str:
    """Return which bands explain variance that no other does; nothing if that was not tested."""
    sentences = []
    for row in rows:
        if pd.isna(row.get("q")):
            continue
        if pd.notna(row.get("q_gain")):
            sentences.append(_describe_gain(row, level))
        elif row["q"] < level:
            sentences.append(
                f"The band {row['band']} explains variance that no other does "
                f"({row['unique']:.4f}, q = {row['q']:.2g})."
            )
        else:
            sentences.append(
                f"The band {row['band']} is not shown to add to the others; "
                f"{row['detectable']:.2g} would have shown four times in five."
            )
    return " ".join(sentences)


def _describe_gain(row: Row, level: float) -> str:
    """Return whether a space adds to the other bands, beside word timing."""
    if row["q_gain"] < level:
        return (
            f"The space {row['band']} adds {row['gain']:.4f} to the mean partial r of the other "
            f"bands (q = {row['q_gain']:.2g})."
        )
    return (
        f"The space {row['band']} is not shown to add to the other bands; a gain of "
        f"{row['detectable_gain']:.2g} in partial r would have shown four times in five."
    )


def describe_counts(counts: pd.DataFrame, level: float) -> str:
    """Return the highest and the median count beside word timing, given the regions in order."""
    tested = counts.dropna(subset="count_beside")
    if tested.empty:
        return ""
    highest = tested.iloc[0]
    n_folds = highest["n_folds"]
    return (
        f"Beside word timing, the highest count is {highest['count_beside']:.0f} of {n_folds}, in "
        f"{highest['region']}. The median region has {tested['count_beside'].median():g}, and "
        f"chance gives {level * n_folds:.2g}."
    )


def describe_layers(layers: pd.DataFrame) -> str:
    """Return which of a space's layers suits all units best."""
    best = layers[layers["best"] == 1].iloc[0]
    return (
        f"Over all units, layer {best['layer']:.0f} predicts the training stories best. By itself "
        f"it has a mean held-out r of {best['mean_r']:.3f}."
    )


def _describe_detectable(row: Row, effect: str) -> str:
    """Return how large an effect of this name would have shown; nothing if none was tested."""
    if pd.isna(row["detectable"]):
        return ""
    return (
        f"Four times in five, these data would show a {effect} of {row['detectable']:.2f} in a "
        f"unit named beforehand, and of {row['detectable_alone']:.2f} as the only effect in the "
        "map."
    )
