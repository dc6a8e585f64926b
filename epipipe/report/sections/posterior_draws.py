"""The posterior of a Bayesian fit: whether the sampler converged, the priors beside it, and its pairs."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from epipipe.inference.bayes.arviz_file import POSTERIOR
from epipipe.inference.bayes.convergence import LEAST_ESS, MOST_R_HAT, NOT_CONVERGED, TAIL_SHARE
from epipipe.inference.bayes.sampler import CHAINS
from epipipe.inference.fit.estimates import FitResult, interval
from epipipe.plot.look import style
from epipipe.plot.look.wording import count, listed
from epipipe.plot.posterior_plots import draw_chains, draw_pair, draw_prior_and_posterior
from epipipe.report.content import Chart, Section, Table
from epipipe.report.study_results import Results
from epipipe.spec.study import Array

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

MOST_PANELS, MOST_PAIRED, MOST_TRACES = 24, 5, 3
UNINFORMED = 0.8  # of the prior's 95% interval
UNRELIABLE = "The sampler behind the fit did not converge, so none of these numbers can be relied on."
Draws = Mapping[str, Array]


def section(results: Results) -> Section | None:
    fit = results.study.fit
    if fit is None or fit.method != "bayes":
        return None
    import xarray

    result = FitResult.load(results.stage("fit"))
    with xarray.open_datatree(results.source("fit") / POSTERIOR, engine="h5netcdf") as tree:
        prior, posterior = (_flattened(tree[group].to_dataset()) for group in ("prior", "posterior"))
        single = [str(name) for name, values in tree["posterior"].items() if values.ndim == 2]
        of_schedules = [name for name in posterior if name not in single]
    ends = [name for name in of_schedules if name.endswith("@0")] + of_schedules[-1:]
    shown = sorted(dict.fromkeys(single + ends), key=lambda name: name.startswith("factor of "))[:MOST_PANELS]
    remark = "" if result.converged else NOT_CONVERGED
    return Section(
        "Priors and the posterior",
        paragraphs=[*_paragraphs(result), *_uninformed(prior, posterior, single)],
        tables=[_table(prior, posterior, shown)],
        charts=list(_charts(prior, {name: posterior[name] for name in shown}, _least_mixed(posterior), remark)),
        files=[POSTERIOR],
        cautions=[] if result.converged else [UNRELIABLE],
    )


def _flattened(group: xarray.Dataset) -> dict[str, Array]:
    """The draws of each unknown, chain after chain. A schedule's values are named as in fit.csv."""
    draws = {}
    for name, values in group.items():
        if values.ndim == 2:
            draws[str(name)] = values.to_numpy().ravel()
        else:
            columns = values.to_numpy().reshape(-1, values.shape[2]).T
            draws |= {f"{name}@{day:g}": each for day, each in zip(values[values.dims[2]].values, columns, strict=True)}
    return draws


def _paragraphs(result: FitResult) -> Iterator[str]:
    r_hats, sizes = zip(*result.convergence.values(), strict=True)
    verdict = "The sampler converged" if result.converged else "The sampler did not converge"
    yield (
        f"{verdict}: over {count(len(result.replicates), 'draw')} from {CHAINS} independent chains, the largest R-hat "
        f"is {max(r_hats):.3f} and the smallest effective sample size is {min(sizes):,.0f}. R-hat compares the chains, "
        f"and should be at most {MOST_R_HAT}. The effective sample size is how many independent draws they are worth, "
        f"and should be at least {LEAST_ESS:,}, and {TAIL_SHARE * LEAST_ESS:.0f} in the tails."
    )


def _uninformed(prior: Draws, posterior: Draws, names: list[str]) -> Iterator[str]:
    def overlap(name: str) -> float:
        low, high = interval(posterior[name])
        return float(np.mean((low <= prior[name]) & (prior[name] <= high))) / 0.95

    if vague := [name for name in names if overlap(name) > UNINFORMED]:
        yield f"The data add little to the prior of {listed(vague)}, so the results rest on that prior."


def _table(prior: Draws, posterior: Draws, names: list[str]) -> Table:
    def stated(draws: Array) -> list[float]:
        return [float(np.median(draws)), *interval(draws)]

    rows = [(name, *stated(prior[name]), *stated(posterior[name])) for name in names]
    columns = ("parameter", "prior_median", "prior_low", "prior_high", "median", "low", "high")
    caption = "Medians and 95% intervals before and after the data, each from draws"
    return Table("prior_and_posterior", caption, columns, rows, shown=MOST_PANELS)


def _least_mixed(posterior: Draws) -> dict[str, Array]:
    """The chains of the unknowns whose chains' means differ most."""
    chains = {name: values.reshape(CHAINS, -1) for name, values in posterior.items()}
    order = sorted(chains, key=lambda name: -chains[name].mean(axis=1).std() / (chains[name].std() or 1))
    return {name: chains[name] for name in order[:MOST_TRACES]}


def _most_correlated(posterior: Draws) -> dict[str, Array]:
    names = list(posterior)
    ranks = np.argsort(np.argsort(list(posterior.values()), axis=1), axis=1)
    strongest = np.abs(np.corrcoef(ranks) - np.eye(len(names))).max(axis=1)
    return {names[i]: posterior[names[i]] for i in sorted(np.argsort(-strongest, kind="stable")[:MOST_PAIRED])}


def _charts(prior: Draws, posterior: Draws, chains: Draws, remark: str) -> Iterator[Chart]:
    yield Chart(
        "posterior_and_prior",
        "Each prior beside its posterior. A prior that is far wider lies flat along the axis.",
        partial(_draw_densities, {name: prior[name] for name in posterior}, posterior, remark),
        size=(7.0, 1.1 + 1.5 * -(-len(posterior) // 3)),
    )
    if len(posterior) > 1:
        paired = _most_correlated(posterior)
        caption = "Draws from the posterior, in pairs. A slanted or curved cloud means that the data fix a combination."
        size = (7.0, min(2.4 + 1.1 * len(paired), 6.8))
        yield Chart("posterior_pairs", caption, partial(_draw_pairs, paired, remark), size)
    caption = "The chains of the unknowns on which they agree least. Chains that have converged make one even band."
    yield Chart("posterior_chains", caption, partial(_draw_chains, chains, remark), size=(7.0, 2.6))


def _draw_densities(prior: Draws, posterior: Draws, remark: str, figure: Figure) -> None:
    panels = style.panels(figure, len(posterior))
    for axes, name in zip(panels, posterior, strict=True):
        draw_prior_and_posterior(axes, prior[name], posterior[name])
        axes.set_xlabel(style.wrapped(name, 30))
    style.heading(figure, "What the data add to the priors", remark)
    style.legend_below(figure, *panels[0].get_legend_handles_labels())


def _draw_pairs(posterior: Draws, remark: str, figure: Figure) -> None:
    names = list(posterior)
    grid = figure.subplots(len(names) - 1, len(names) - 1, squeeze=False, sharex="col", sharey="row")
    for row, column in itertools.product(range(len(grid)), repeat=2):
        axes = grid[row, column]
        if column > row:
            axes.remove()
            continue
        draw_pair(axes, posterior[names[column]], posterior[names[row + 1]])
        axes.set(xlabel=style.wrapped(names[column], 20), ylabel=style.wrapped(names[row + 1], 20))
        axes.label_outer()
    style.heading(figure, "How the unknowns trade off", remark)


def _draw_chains(chains: Draws, remark: str, figure: Figure) -> None:
    for axes, name in zip(style.panels(figure, len(chains)), chains, strict=True):
        draw_chains(axes, chains[name])
        axes.set_title(style.wrapped(name, 30))
    style.heading(figure, f"The sampler's {CHAINS} chains", remark)
