"""Handing a Pyomo model to HiGHS."""

from collections.abc import Iterable
from typing import Any

import highspy
import numpy as np
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat


class Duals:
    """The dual of each constraint, and the reduced cost of each variable."""

    def __init__(self, rows_and_variables: Iterable[Any], duals: Iterable[float]) -> None:
        self._by_id = dict(zip(map(id, rows_and_variables), duals, strict=True))

    def of(self, item: Any) -> float:
        """Return the change in the objective for a unit more on a row's constant side, or on a variable's bound."""
        return self._by_id.get(id(item), 0.0)


class HighsProblem:
    """A Pyomo model compiled to a matrix for HiGHS. Pyomo's own interfaces to it are slower, and take no basis."""

    def __init__(self, model: Any) -> None:
        self._form = form = LinearStandardFormCompiler().write(model, format=StandardFormFormat.MIXED_STANDARD_FORM)
        sense = np.array([int(row[1]) for row in form.rows])
        rhs = np.asarray(form.rhs, dtype=float)
        bounds = np.array([variable.bounds for variable in form.columns], dtype=float)
        self._lp = lp = highspy.HighsLp()
        lp.num_row_, lp.num_col_ = form.A.shape
        lp.col_cost_ = form.c.toarray()[0]
        lp.col_lower_ = np.nan_to_num(bounds[:, 0], nan=-np.inf)
        lp.col_upper_ = np.nan_to_num(bounds[:, 1], nan=np.inf)
        lp.row_lower_ = np.where(sense > 0, -np.inf, rhs)
        lp.row_upper_ = np.where(sense < 0, np.inf, rhs)
        lp.a_matrix_.start_ = form.A.indptr
        lp.a_matrix_.index_ = form.A.indices
        lp.a_matrix_.value_ = form.A.data

    def solve(self, basic: Iterable[Any], tight: Iterable[Any], time_limit_s: float) -> Duals | None:
        """Minimise and load the values, starting from the basis in which `basic` variables are set by `tight` rows.

        From this basis HiGHS needs a pivot or two for each limit that binds, not several for each leg.
        """
        form = self._form
        status = highspy.HighsBasisStatus
        basic_ids = set(map(id, basic))
        tight_ids = set(map(id, tight))
        basis = highspy.HighsBasis()
        basis.col_status = [status.kBasic if id(variable) in basic_ids else status.kLower for variable in form.columns]
        basis.row_status = [status.kUpper if id(row[0]) in tight_ids else status.kBasic for row in form.rows]
        for start in (basis, None):
            highs = self._highs(time_limit_s)
            if start is not None:
                highs.setBasis(start)
            highs.run()
            if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                solution = self._load(highs)
                return Duals([*(row[0] for row in form.rows), *form.columns], [*solution.row_dual, *solution.col_dual])
        return None

    def _highs(self, time_limit_s: float) -> highspy.Highs:
        highs = highspy.Highs()
        options = {
            "output_flag": False,
            "time_limit": float(max(time_limit_s, 1e-3)),
            "simplex_dual_edge_weight_strategy": 1,  # Devex: it needs no set-up from a given basis.
        }
        for name, value in options.items():
            if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:  # HiGHS would go on without it.
                raise RuntimeError(f"HiGHS {highs.version()} refuses the option {name} = {value!r}.")
        highs.passModel(self._lp)
        return highs

    def _load(self, highs: highspy.Highs) -> Any:
        solution = highs.getSolution()
        for variable, value in zip(self._form.columns, solution.col_value, strict=True):
            variable.set_value(value, skip_validation=True)
        return solution
