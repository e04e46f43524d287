"""Handing a Pyomo model to HiGHS."""

import math
from collections.abc import Iterable
from typing import Any

import highspy
import numpy as np
from pyomo.repn import generate_standard_repn
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat

# With a dozen integer variables among thousands, plain branching is several times quicker than HiGHS's heuristics.
_PLAIN_BRANCHING: dict[str, Any] = {
    "mip_rel_gap": 0.0,
    "parallel": "off",
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_find_analytic_centre": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_pscost_minreliable": 0,
    "mip_pool_soft_limit": 1,
}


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

    def solve_milp(self, gap: float, most_nodes: int, time_limit_s: float) -> bool:
        """Load a solution within `gap` of the optimum, or the best after `most_nodes`. Return whether there is one."""
        kinds = highspy.HighsVarType
        self._lp.integrality_ = [
            kinds.kInteger if one.is_integer() else kinds.kContinuous for one in self._form.columns
        ]
        highs = self._highs(time_limit_s)
        for option, value in (_PLAIN_BRANCHING | {"mip_abs_gap": gap, "mip_max_nodes": most_nodes}).items():
            highs.setOptionValue(option, value)
        highs.run()
        if highs.getInfo().primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
            return False
        self._load(highs)
        return True

    def warm_started_lp(self) -> "WarmStartedLp":
        return WarmStartedLp(self._highs(math.inf), self._form.columns, self._lp)

    def _highs(self, time_limit_s: float) -> highspy.Highs:
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("time_limit", max(time_limit_s, 1e-3))
        highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)  # Devex: it needs no set-up from a given basis.
        highs.passModel(self._lp)
        return highs

    def _load(self, highs: highspy.Highs) -> Any:
        solution = highs.getSolution()
        for variable, value in zip(self._form.columns, solution.col_value, strict=True):
            variable.set_value(value, skip_validation=True)
        return solution


class WarmStartedLp:
    """One LP that is solved for several objectives and bounds, each time from the last basis."""

    def __init__(self, highs: highspy.Highs, variables: Iterable[Any], lp: highspy.HighsLp) -> None:
        self._highs = highs
        self._column = {id(variable): index for index, variable in enumerate(variables)}
        self._lower = np.array(lp.col_lower_)
        self._upper = np.array(lp.col_upper_)
        self._values = np.zeros(0)

    def minimise(self, objective: Any, bounds: Iterable[tuple[Any, float, float]]) -> float | None:
        """Minimise `objective`, with new bounds on some variables. Return None if there is no solution."""
        lower = self._lower.copy()
        upper = self._upper.copy()
        cost = np.zeros(len(self._lower))
        for variable, least, most in bounds:
            column = self._column.get(id(variable))
            if column is not None:
                lower[column] = least
                upper[column] = most
        terms = generate_standard_repn(objective)
        cost[[self._column[id(variable)] for variable in terms.linear_vars]] = terms.linear_coefs
        columns = np.arange(len(cost), dtype=np.int32)
        self._highs.changeColsBounds(len(cost), columns, lower, upper)
        self._highs.changeColsCost(len(cost), columns, cost)
        self._highs.run()
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        self._values = np.array(self._highs.getSolution().col_value)
        return float(cost @ self._values)

    def value(self, variable: Any) -> float:
        return float(self._values[self._column[id(variable)]])
