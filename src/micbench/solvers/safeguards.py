"""Each way in which micbench departs from a solver as it ships. Records and docs/solvers.md list these."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from micbench.solvers.base import FEASIBILITY_TOLERANCE, INTEGRALITY_TOLERANCE, Settings


@dataclass(frozen=True, eq=False)
class Safeguard:
    solver: str
    when: str
    reason: str
    options: Mapping[str, Any] = field(default_factory=dict)
    action: str = ""
    """What it does, if its options do not say so."""
    strength: Literal["default", "forced", "required"] = "default"
    """A preset's option replaces a default. A forced one yields only to `safeguards = false`."""

    def is_on(self, settings: Settings) -> bool:
        return settings.safeguards or self.strength == "required"

    def applies(self, settings: Settings) -> bool:
        """For one that sets no option: whether to act on it. If so, the record will name it."""
        if is_on := self.is_on(settings):
            settings.journal.safeguard(self.action, self.reason)
        return is_on

    def words(self, options: Mapping[str, Any]) -> str:
        return self.action or ", ".join(as_written(name, value) for name, value in options.items())


def as_written(name: str, value: object) -> str:
    return f"{name} = {str(value).lower() if isinstance(value, bool) else value}"


def options_for(
    settings: Settings,
    of_the_study: Mapping[str, Any],
    safeguards: Iterable[Safeguard],
    spelling: Callable[[str], str] = str,
) -> dict[str, Any]:
    """The options to set, in order. `spelling` gives the one name of an option that has several."""
    asked = {spelling(name): value for name, value in settings.options.items()}
    options = {**of_the_study, **asked}
    for guard in (each for each in safeguards if each.is_on(settings)):
        kept = {}
        for name, value in guard.options.items():
            if asked.get(name, value) != value:
                if guard.strength == "default":
                    continue
                way_out = " `safeguards = false` lifts that." * (guard.strength == "forced")
                settings.journal.note(
                    f"The preset asks for {as_written(name, asked[name])}, and {as_written(name, value)} "
                    f"is in force. {guard.reason}{way_out}"
                )
            options.pop(name, None)
            options[name] = kept[name] = value
        if kept:
            settings.journal.safeguard(guard.words(kept), guard.reason)
    return options


_ALWAYS, _LAZY = "always", "with lazy cuts"
_BIG_M = "A big-M row multiplies a tolerance into a price, so every solver gets the same tight ones."
_UNSEEN = "These reductions assume that the solver has seen every constraint, and would cut off optima."

HIGHS_TOLERANCES = Safeguard(
    "highs",
    _ALWAYS,
    _BIG_M,
    {
        "primal_feasibility_tolerance": FEASIBILITY_TOLERANCE,
        "mip_feasibility_tolerance": INTEGRALITY_TOLERANCE,
    },
)
HIGHS_INFEASIBLE = Safeguard(
    "highs",
    "with integers",
    "HiGHS's presolve can be wrong about a row that is tight at every solution, as strong duality is.",
    action="a model that it calls infeasible is solved again without presolve",
)
HIGHS_START = Safeguard(
    "highs",
    "with a start",
    "HiGHS would complete the start itself, and pass off the bound of that search as the model's.",
    action="the start is completed by a solve of its own, within mip_max_start_nodes",
    strength="required",
)

SCIP_TOLERANCES = Safeguard("scip", _ALWAYS, _BIG_M, {"numerics/feastol": FEASIBILITY_TOLERANCE})
SCIP_CTRL_C = Safeguard(
    "scip", _ALWAYS, "SCIP would keep Ctrl-C from the program that called it.", {"misc/catchctrlc": False}
)
SCIP_STRONG_BRANCHING = Safeguard(
    "scip",
    _ALWAYS,
    "SCIP 10 stops the LPs of its trial branchings early, and takes their last value for a bound. "
    "That value can cut off the optimum.",
    {"branching/relpscost/inititer": 2**31 - 1},
)
SCIP_LP_TOLERANCE = Safeguard(
    "scip",
    "with quadratic terms",
    "Chasing a quadratic row's last digits through the LP's tolerance can end in an LP error.",
    {"constraints/nonlinear/tightenlpfeastol": False},
)
SCIP_COMPONENTS = Safeguard(
    "scip",
    "with quadratic terms",
    "SCIP 10 can call a model infeasible after its presolve has solved an independent part of it alone.",
    {"constraints/components/maxprerounds": 0},
)
SCIP_METIS = Safeguard(
    "scip",
    "with quadratic terms",
    "The METIS library in PySCIPOpt's wheels can crash when a heuristic hands Ipopt a large model.",
    {"nlpi/ipopt/optfile": str(Path(__file__).with_name("ipopt.opt"))},
    action="nlpi/ipopt/optfile names a file with mumps_pivot_order 0",
)
SCIP_PROBING = Safeguard(
    "scip",
    "with bilinear constraints",
    "SCIP 10 can cut off the optimum when its presolve probes on products of a binary and a price.",
    {"propagating/probing/maxprerounds": 0},
)
SCIP_SLACKS = Safeguard(
    "scip",
    "with indicators",
    "SCIP 10 derives cuts from one reduction of an indicator's slack, and then makes another that "
    "contradicts them, which can cut off the optimum.",
    action="each indicator's slack is bounded, and locked against reductions",
)
SCIP_DUALS = Safeguard(
    "scip",
    "for a linear program",
    "SCIP has duals only for the rows that reach its LP as they were given.",
    dict.fromkeys(["presolving/emphasis", "heuristics/emphasis", "separating/emphasis"], "off")
    | {"propagating/maxroundsroot": 0, "misc/scaleobj": False},
    strength="forced",
)
SCIP_LAZY = Safeguard(
    "scip",
    _LAZY,
    _UNSEEN,
    {
        "misc/usesymmetry": 0,
        "misc/allowstrongdualreds": False,
        "misc/allowweakdualreds": False,
        "constraints/components/maxprerounds": 0,
        "constraints/components/propfreq": -1,
    },
    strength="required",
)

GUROBI_TOLERANCES = Safeguard(
    "gurobi", _ALWAYS, _BIG_M, {"FeasibilityTol": FEASIBILITY_TOLERANCE, "IntFeasTol": INTEGRALITY_TOLERANCE}
)
GUROBI_AGGREGATION = Safeguard(
    "gurobi",
    "with indicators",
    "Gurobi 14 can cut off the optimum when its presolve substitutes variables in such a model.",
    {"Aggregate": 0},
)
GUROBI_LAZY = Safeguard(
    "gurobi",
    _LAZY,
    "Gurobi takes lazy cuts only with this option.",
    {"LazyConstraints": 1},
    strength="required",
)
GUROBI_CUTS = Safeguard(
    "gurobi",
    "with cuts at fractional nodes",
    "Without it, Gurobi may drop a cut that it cannot carry through its presolve.",
    {"PreCrush": 1},
    strength="required",
)

CPLEX_TOLERANCES = Safeguard(
    "cplex",
    _ALWAYS,
    _BIG_M,
    {
        "simplex.tolerances.feasibility": FEASIBILITY_TOLERANCE,
        "mip.tolerances.integrality": INTEGRALITY_TOLERANCE,
    },
)
CPLEX_REPEATED_PRESOLVE = Safeguard(
    "cplex",
    "with indicators",
    "CPLEX 22.2 can cut off the optimum when it presolves a model with indicators a second time.",
    {"preprocessing.repeatpresolve": 0},
)
CPLEX_BARRIER = Safeguard(
    "cplex",
    "with quadratic terms",
    "By default, the barrier method gives bounds that are further off than the gap, or fails.",
    {"barrier.qcpconvergetol": 1e-9},
)
CPLEX_FAILURE = Safeguard(
    "cplex",
    _ALWAYS,
    "With quadratic terms, the barrier method can fail at a node.",
    action="a solve that fails is repeated from scratch with emphasis.numerical = 1",
)
CPLEX_LAZY = Safeguard(
    "cplex",
    _LAZY,
    _UNSEEN,
    {"preprocessing.reduce": 1, "preprocessing.reformulations": 0, "preprocessing.symmetry": 0},
    strength="required",
)
CPLEX_CUTS = Safeguard(
    "cplex",
    "with cuts at fractional nodes",
    "CPLEX cannot carry a cut through every reformulation of its presolve.",
    {"preprocessing.reformulations": 0},
    strength="required",
)

XPRESS_TOLERANCES = Safeguard(
    "xpress", _ALWAYS, _BIG_M, {"feastol": FEASIBILITY_TOLERANCE, "miptol": INTEGRALITY_TOLERANCE}
)
XPRESS_CUTOFFS = Safeguard(
    "xpress",
    _ALWAYS,
    "Xpress would drop nodes that are a little better than its incumbent, and leave them out of its bound.",
    {"miprelcutoff": 0.0, "mipaddcutoff": 0.0},
)
XPRESS_MAIN_THREAD = Safeguard(
    "xpress",
    _ALWAYS,
    "A method's callbacks then run in the method's own thread.",
    {"callbackfrommainthread": 1},
)
XPRESS_BARRIER = Safeguard(
    "xpress",
    _ALWAYS,
    "Xpress takes the barrier method's last point for a bound, which by default is further off than the gap.",
    {"bargapstop": 1e-10, "barprimalstop": 1e-9},
)
XPRESS_SQUARES = Safeguard(
    "xpress",
    "with quadratic terms",
    "Xpress 9.9 can cut off the optimum when its presolve eliminates a squared variable.",
    {"preelimquad": 0},
)
XPRESS_FAILURE = Safeguard(
    "xpress",
    "without integers",
    "The barrier method can fail on a model with no interior.",
    action="a solve that fails is repeated with the dual simplex method, or a looser barrier",
)
XPRESS_START = Safeguard(
    "xpress",
    "with a start",
    "Xpress 9.9 can crash, or fill the memory, when it completes a start itself.",
    action="the start is completed by a solve of its own",
)
XPRESS_LAZY = Safeguard("xpress", _LAZY, _UNSEEN, {"mipdualreductions": 0}, strength="required")
XPRESS_PRESOLVE = Safeguard(
    "xpress",
    _LAZY,
    "Xpress 9.9 can crash as it carries a cut through its presolve.",
    {"presolve": 0},
    strength="forced",
)
XPRESS_NODE_PRESOLVE = Safeguard(
    "xpress",
    _LAZY,
    "Xpress 9.9's reductions at a node can cut off the optimum, but for its fixing by reduced costs.",
    {"mippresolve": 1},
    strength="forced",
)

CBC_TOLERANCES = Safeguard(
    "pyomo:cbc",
    _ALWAYS,
    _BIG_M,
    {"primalTolerance": FEASIBILITY_TOLERANCE, "integerTolerance": INTEGRALITY_TOLERANCE},
)

SAFEGUARDS = {name: each for name, each in globals().items() if isinstance(each, Safeguard)}
