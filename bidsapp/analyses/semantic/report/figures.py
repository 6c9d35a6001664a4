"""The semantic analysis's pictures, each drawn from one or two of its tables."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bidsapp.methods.component_axes import to_colours
from bidsapp.reports.figures import COLOURS, ONE_COLUMN, TWO_COLUMNS, shorten, tabulated

_MOST_COMPONENTS = 12
_LONGEST_NAME = 24


def draw_alphas(curves: pd.DataFrame) -> Figure:
    """Draw each space's validation r over the penalty, with a dot at its best."""
    figure = Figure(figsize=(ONE_COLUMN, 1.9))
    axes = figure.add_axes((0.17, 0.21, 0.8, 0.75))
    for space, curve in curves.groupby("space", sort=False):
        log_alpha = np.log10(curve["alpha"])
        (line,) = axes.plot(log_alpha, curve["validation_r"], label=shorten(space, _LONGEST_NAME))
        best = curve["validation_r"].idxmax()
        axes.plot(log_alpha[best], curve["validation_r"][best], "o", ms=4, color=line.get_color())
    axes.set(xlabel="penalty (log10 α)", ylabel="mean validation r")
    axes.legend()
    return figure


def draw_layers(layers: pd.DataFrame) -> Figure:
    """Draw one space's r by layer, and how many predicted units chose each layer."""
    figure = Figure(figsize=(TWO_COLUMNS, 2.1))
    scores = figure.add_axes((0.08, 0.19, 0.4, 0.77))
    choices = figure.add_axes((0.58, 0.19, 0.4, 0.77))
    scores.plot(layers["layer"], layers["mean_r"], "o-", ms=3, label="held out")
    validation = layers["mean_validation_r"]
    scores.plot(layers["layer"], validation, "s--", ms=3, label="within the training stories")
    scores.set(ylabel="mean r over units")
    scores.legend()
    choices.bar(layers["layer"], layers["n_chosen"])
    choices.set(ylabel="predicted units whose best it is", ylim=(0, None))
    choices.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    for axes in (scores, choices):
        axes.set(xlabel="layer (0 is the model's input)")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def draw_folds(folds: pd.DataFrame) -> Figure:
    """Draw the mean r over units in each held-out fold, plain and beside word timing."""
    height = 0.75 + 0.125 * len(folds)
    figure = Figure(figsize=(ONE_COLUMN, height))
    axes = figure.add_axes((0.42, 0.4 / height, 0.55, 1 - 0.62 / height))
    places = np.arange(len(folds))
    axes.axvline(0, color=COLOURS[2], linewidth=0.6)
    axes.plot(folds["mean_r"], places, "o", ms=3.5, label="r")
    axes.plot(folds["mean_partial_r"], places, "D", ms=3, label="partial r")
    axes.set_yticks(places, [shorten(name, _LONGEST_NAME) for name in folds["fold"]])
    axes.set(xlabel="mean over units (r)", ylim=(len(folds) - 0.5, -0.5))
    axes.xaxis.set_major_locator(MaxNLocator(4))
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, borderaxespad=0)
    return figure


def draw_components(table: pd.DataFrame) -> Figure:
    """Draw the variance on each component, and on its partner, as the mean and each listener."""
    titles = {"own": "a listener's own components", "others": "the other listeners' components"}
    shown = table[table["component"] <= _MOST_COMPONENTS]
    groups = list(shown.groupby("found_in", sort=False))
    figure = Figure(figsize=(TWO_COLUMNS, 2.4), layout="constrained")
    panels = figure.subplots(1, len(groups), sharey=True, squeeze=False)[0]
    for axes, (found_in, tests) in zip(panels, groups, strict=True):
        for column, label, colour in (
            ("explained", "component of the weights", COLOURS[1]),
            ("partner", "its partner, of the stimulus", COLOURS[2]),
        ):
            per_cent = 100 * tests.pivot(index="component", columns="listener", values=column)
            axes.plot(per_cent.index, per_cent, color=colour, linewidth=0.5, alpha=0.4)
            axes.plot(per_cent.index, per_cent.mean(axis=1), "o-", ms=3, color=colour, label=label)
        axes.set(title=titles[found_in], xlabel="component")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    panels[0].set(ylabel="variance of the weights (%)", ylim=(0, None))
    panels[0].legend()
    return figure


@tabulated(lambda words, _: words)
def draw_words(words: pd.DataFrame, clusters: pd.DataFrame) -> Figure:
    """Draw the vocabulary on pairs of components, with the hull words in the maps' colours."""
    components = [column for column in words if column.startswith("pc")]
    pairs = [components[:2]]
    if len(components) > 2:  # The third and the fourth, or the second and the third.
        pairs.append(components[:4][-2:])
    on_hull = (words["cluster"] != "n/a").to_numpy()
    first_three = words.reindex(columns=["pc1", "pc2", "pc3"]).fillna(0)
    shades = to_colours(first_three.to_numpy())
    circle = {"boxstyle": "circle,pad=0.2", "facecolor": "white", "linewidth": 0.6}

    figure = Figure(figsize=(TWO_COLUMNS, 3.5), layout="constrained")
    panels = figure.subplots(1, len(pairs), squeeze=False)[0]
    for axes, (x, y) in zip(panels, pairs, strict=True):
        axes.scatter(
            words[x][~on_hull], words[y][~on_hull], 2, "#cccccc", linewidths=0, rasterized=True
        )
        axes.scatter(words[x][on_hull], words[y][on_hull], 9, shades[on_hull], linewidths=0)
        for number, centre in enumerate(np.array(clusters[[x, y]]), start=1):
            axes.annotate(str(number), centre, ha="center", va="center", bbox=circle)
        x_label, y_label = (f"component {name[2:]} (SDs of a feature)" for name in (x, y))
        axes.set(xlabel=x_label, ylabel=y_label)
    return figure
