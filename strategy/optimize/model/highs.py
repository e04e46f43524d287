"""Handing a Pyomo model to HiGHS."""

from collections.abc import Iterable
from typing import Any

import highspy
import numpy as np
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat


class Duals:
    def __init__(self, rows_and_variables: Iterable[Any], duals: Iterable[float]) -> None:
        self._by_id = dict(zip(map(id, rows_and_variables), duals, strict=True))

    def of(self, item: Any) -> float:
        """What the objective would gain or lose for a unit more on a row's constant side, or a variable's bound."""
        return self._by_id.get(id(item), 0.0)


def solve(model: Any, basic: Iterable[Any], tight: Iterable[Any], time_limit_s: float) -> Duals | None:
    """Minimise and load the values, starting from the basis in which `basic` variables are set by `tight` rows.

    Pyomo's own HiGHS interfaces add a row at a time and take no basis. Its matrix compiler is several times quicker,
    and from this basis HiGHS needs a pivot or two for each limit that binds, not several for each leg.
    """
    form = LinearStandardFormCompiler().write(model, format=StandardFormFormat.MIXED_STANDARD_FORM)
    sense, rhs = np.array([int(row[1]) for row in form.rows]), np.asarray(form.rhs, dtype=float)
    bounds = np.array([variable.bounds for variable in form.columns], dtype=float)
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = form.A.shape
    lp.col_cost_ = form.c.toarray()[0]
    lp.col_lower_, lp.col_upper_ = np.nan_to_num(bounds[:, 0], nan=-np.inf), np.nan_to_num(bounds[:, 1], nan=np.inf)
    lp.row_lower_, lp.row_upper_ = np.where(sense > 0, -np.inf, rhs), np.where(sense < 0, np.inf, rhs)
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = form.A.indptr, form.A.indices, form.A.data

    status = highspy.HighsBasisStatus
    basic_ids, tight_ids = set(map(id, basic)), set(map(id, tight))
    basis = highspy.HighsBasis()
    basis.col_status = [status.kBasic if id(variable) in basic_ids else status.kLower for variable in form.columns]
    basis.row_status = [status.kUpper if id(row[0]) in tight_ids else status.kBasic for row in form.rows]
    for start in (basis, None):
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("time_limit", max(time_limit_s, 1e-3))
        highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)  # Devex: it needs no set-up from a given basis.
        highs.passModel(lp)
        if start is not None:
            highs.setBasis(start)
        highs.run()
        if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            solution = highs.getSolution()
            for variable, value in zip(form.columns, solution.col_value, strict=True):
                variable.set_value(value, skip_validation=True)
            return Duals([*(row[0] for row in form.rows), *form.columns], [*solution.row_dual, *solution.col_dual])
    return None
