"""What `analysis` adds to the store for each scenario: the endemic equilibrium, the growth rate and thresholds."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

from epipipe.dynamics.equilibria.endemic import Endemic
from epipipe.dynamics.reproduction.r0_threshold import Threshold
from epipipe.dynamics.reproduction.reproduction_numbers import Reproduction
from epipipe.dynamics.search_status import Found
from epipipe.jit.compile_once import once
from epipipe.spec.lowering import Lowering
from epipipe.spec.study import Array, Study
from epipipe.spec.variable import Variable, flag_variable


class ScenarioAnalysis:
    """Without interventions, for a model that does not read the time. Nothing is compiled before the first call."""

    def __init__(self, study: Study, inputs: Sequence[str]) -> None:
        self._study = study
        self._lowering = Lowering(study, inputs, interventions=False)
        self._reproduction = Reproduction(self._lowering)
        self._thresholds = {target: Threshold(study, tuple(inputs), target) for target in study.analysis.thresholds}
        self.variables = _equilibrium_variables(study) if study.analysis.equilibria else {}
        for target in self._thresholds:
            self.variables |= _threshold_variables(study, target)

    def __call__(self, values: Array) -> dict[str, NDArray[Any]]:
        """Each of `variables`, scenario first."""
        results = self._equilibria(values) if self._study.analysis.equilibria else {}
        for target, threshold in self._thresholds.items():
            results[f"threshold_{target}"], results[f"threshold_{target}_status"] = threshold(values)
        return results

    def _equilibria(self, values: Array) -> dict[str, NDArray[Any]]:
        sizes, stable, status = self._endemic(values)
        if self._study.model.stages:
            sizes = self._lowering.system.summed_over_stages(sizes)
        compartments = self._study.model.compartments
        shape = (values.shape[1], *(self._study.groups.shape if self._study.groups else ()))
        results = {
            f"endemic_{name}": sizes[k :: len(compartments)].T.reshape(shape) for k, name in enumerate(compartments)
        }
        growth_rate = self._reproduction.growth_rate(values)
        return {**results, "endemic_stable": stable, "endemic_status": status, "growth_rate": growth_rate}

    @once
    def _endemic(self) -> Endemic:
        return Endemic(self._lowering.system)


def _equilibrium_variables(study: Study) -> dict[str, Variable]:
    model = study.model
    units = {"units": model.unit} if model.unit else {}
    rate = f"1/{study.time_unit.name}"
    dims = study.groups.names if study.groups else ()
    return {
        **{
            f"endemic_{name}": Variable({"long_name": f"{name} at the endemic equilibrium", **units}, dims)
            for name in model.compartments
        },
        "endemic_stable": Variable({"long_name": "whether the endemic equilibrium is stable (1) or not (0)"}),
        "endemic_status": flag_variable("whether there is an endemic equilibrium", Found),
        "growth_rate": Variable({"long_name": "growth rate of infection at the disease-free state", "units": rate}),
    }


def _threshold_variables(study: Study, target: str) -> dict[str, Variable]:
    unit = study.parameter_of(target).unit
    attrs = {"long_name": f"{target} at which R0 = 1", **({"units": unit} if unit else {})}
    status = flag_variable(f"whether a value of {target} gives R0 = 1", Found)
    return {f"threshold_{target}": Variable(attrs), f"threshold_{target}_status": status}
