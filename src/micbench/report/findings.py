"""What a study shows, in plain sentences and as data."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from statistics import median
from typing import Any

from micbench.analysis.choice import choice_by_family
from micbench.analysis.comparisons import Comparisons, Pair
from micbench.analysis.evidence import TOO_FEW
from micbench.analysis.ranking import Duel, Ranking, seed_spreads
from micbench.analysis.runs import Results
from micbench.display.table import LONG_TEXT
from micbench.display.words import counted, listed, p_statement, share_of_books, three_digits, whole
from micbench.report.limits import caveats
from micbench.report.record_tables import claims_optimality
from micbench.report.sweep_tables import option_findings, sweep_findings


def fault_finding(study: Results) -> str | None:
    faults = [run for run in study.runs if run.faulty]
    if not faults:
        return None
    count = Counter(run.outcome for run in faults)
    kinds = {"refuted": "refuted", "invalid": "invalid", "error": "crashed"}
    culprits = Counter(run.contestant for run in faults)
    return (
        f"{counted(len(faults), 'run')} went wrong: "
        f"{listed(f'{count[kind]:,} {word}' for kind, word in kinds.items() if count[kind])}, by "
        f"{listed((contestant for contestant, _ in culprits.most_common()), most=4)}. None counts as solved."
    )


def answer(compared: Comparisons) -> str:
    """The one sentence that answers the study. It names a winner only where the test does."""
    if not compared.study.runs:
        return "There are no runs to report on."
    if not compared.rankings:
        return "Nothing can be ranked: every run was unsupported or unavailable."
    ranking = compared.rankings[0]
    leader, best, books = (
        ranking.leader,
        ranking.standings[ranking.leader],
        counted(len(ranking.books), "book"),
    )
    if not ranking.virtual_best.proved:
        sentence = f"No contestant proved an optimum on {books}, so there is no winner on time"
        if best.distance_eur is None or best.without_clearing:
            return f"{sentence}."
        return (
            f"{sentence}; the clearings of {leader} are on average {whole(best.distance_eur)} EUR below the "
            "best known welfare, and no other contestant's are closer."
        )
    result = f"{share_of_books(best.proved)} proved, in {three_digits(best.seconds)} s a book"
    if len(ranking.contestants) == 1:
        return f"{leader} is the only contestant on {books}: {result}."
    second, duel = next(iter(ranking.against_leader.items()))
    if not (close := compared.as_close_as_the_leader(ranking)):
        behind = f"takes {three_digits(duel.ratio)} times as long, which is more than noise"
        behind = "proves nothing" if duel.side.is_heuristic else behind
        return (
            f"{leader} is the fastest of {len(ranking.contestants)} contestants on {books} ({result}): "
            f"the next, {second}, {behind}."
        )
    if len(tied := [c for c in ranking.contestants if ranking.rank(c) == 1]) > 1:
        return f"There is no clear winner on {books}: {listed(tied, most=3)} tie ({result})."
    too_few = all(compared.evidence.verdict(ranking.against_leader[c]) == TOO_FEW for c in close)
    doubt = "there are too few books to tell it from" if too_few else "noise could explain its lead over"
    rivals = listed(close, most=2)
    rivals = rivals if len(rivals) <= 2 * LONG_TEXT else counted(len(close), "other contestant")
    return (
        f"There is no clear winner on {books}: {leader} has the lowest time ({result}), but {doubt} {rivals}."
    )


def further_findings(compared: Comparisons) -> list[str]:
    if not compared.rankings:
        return []
    sentences = [
        _most_proofs(compared.rankings[0]),
        *version_findings(compared),
        *_solver_advice(compared),
        *sweep_findings(compared),
        *option_findings(compared),
        *solvers_by_family(compared),
        *family_findings(compared),
        *noise_findings(compared),
        trust(compared.study),
    ]
    return list(filter(None, sentences))


def noise_findings(compared: Comparisons) -> list[str]:
    switches = [
        _switch(compared, "presolve", "presolve"),
        _switch(compared, "start", "the heuristic's start"),
    ]
    return list(filter(None, [*switches, _noise(compared.study)]))


def _most_proofs(ranking: Ranking) -> str:
    most = max(ranking.contestants, key=lambda c: round(ranking.standings[c].proved, 9))
    if most == ranking.leader:
        return ""
    return (
        f"{most} proves more books than {ranking.leader}: {share_of_books(ranking.standings[most].proved)}."
    )


def version_findings(compared: Comparisons) -> Iterator[str]:
    for faster, slower, duel in compared.version_pairs:
        verdict, p = compared.evidence.verdict(duel), compared.evidence.p_value(duel)
        if verdict == "faster":
            judged = f"So {faster.version} is faster, by more than noise ({p_statement(p or 0.0)})"
        else:
            judged = (
                "There are too few books to tell that from noise"
                if verdict == TOO_FEW
                else "That is within noise"
            )
        yield (
            f"For {faster.method}, {slower.solver_name} takes {three_digits(1 / duel.ratio)} times as long "
            f"as {faster.solver_name}, on {counted(duel.books, 'book')}. {judged}."
        )


def _solver_advice(compared: Comparisons) -> Iterator[str]:
    undecided = []
    told = [{faster, slower} for faster, slower, _ in compared.version_pairs]
    for ranking in compared.solvers:
        if set(ranking.contestants) in told:
            continue
        if compared.as_close_as_the_leader(ranking):
            undecided.append(ranking.leader.method)
            continue
        second, duel = next(iter(ranking.against_leader.items()))
        yield (
            f"For {ranking.leader.method}, take {ranking.leader.solver_name}: {second.solver_name} takes "
            f"{three_digits(duel.ratio)} times as long "
            f"({p_statement(compared.evidence.p_value(duel) or 0.0)})."
        )
    if undecided:
        yield f"For {listed(undecided, most=4)}, these books do not show which solver is fastest."


def solvers_by_family(compared: Comparisons) -> Iterator[str]:
    for ranking in compared.solvers:
        if (choice := choice_by_family(ranking, compared.evidence)) and choice.is_clear:
            switches = listed(f"{c.solver_name} on {family}" for family, c in choice.replacements.items())
            yield (
                f"For {ranking.leader.method}, choosing the solver by family is {three_digits(choice.gain)} "
                f"times as fast as any single one: take {switches}, and {ranking.leader.solver_name} "
                "elsewhere."
            )


def family_findings(compared: Comparisons) -> Iterator[str]:
    if len(compared.families) < 2 or not compared.rankings or len(compared.rankings[0].contestants) < 2:
        return
    won = defaultdict(list)
    for family, found in compared.families.items():
        if found and len(found[0].contestants) > 1 and not compared.as_close_as_the_leader(found[0]):
            won[found[0].leader].append(family)
    wins = [f"{contestant} on {listed(names, most=4)}" for contestant, names in won.items()]
    if wins:
        yield f"These are fastest on a family of books by more than noise: {listed(wins)}."
    else:
        yield "No family of books has enough evidence on its own to name a fastest contestant."
    ranking = compared.rankings[0]
    choice = choice_by_family(ranking, compared.evidence)
    if choice is None or choice.gain < 1.01:
        yield f"Choosing by family would gain nothing to speak of over taking {ranking.leader} everywhere."
    elif choice.is_clear:
        switches = listed(f"{c} on {family}" for family, c in choice.replacements.items())
        yield (
            f"Choosing by family is {three_digits(choice.gain)} times as fast as any single contestant: "
            f"take {switches}, and {ranking.leader} elsewhere."
        )
    else:
        yield (
            f"With hindsight, choosing by family would be {three_digits(choice.gain)} times as fast as any "
            "single contestant, but that could be noise."
        )


def _switch(compared: Comparisons, part: str, noun: str) -> str:
    if not (pairs := compared.pairs[part]):
        return ""
    gains = sorted(1 / duel.ratio if getattr(side, part) else duel.ratio for side, _, duel in pairs)
    verdicts = [(getattr(side, part), compared.evidence.verdict(duel)) for side, _, duel in pairs]
    span = " to ".join(dict.fromkeys(map(three_digits, (gains[0], gains[-1]))))
    sentence = f"Without {noun}, a contestant takes {span} times as long as with it."
    if all(verdict == TOO_FEW for _, verdict in verdicts):
        return f"{sentence} There are too few books to tell whether that is noise."
    helped, harmed = verdicts.count((True, "faster")), verdicts.count((False, "faster"))
    harm = f", and harms {harmed}" if harmed else ""
    sentence += f" It helps {helped} of {counted(len(pairs), 'contestant')} by more than noise{harm}."
    if undecided := sum(verdict == TOO_FEW for _, verdict in verdicts):
        sentence += f" For {undecided} of them there are too few books to tell."
    return sentence


def _noise(study: Results) -> str:
    factors = [factor for contestant in study.contestants for factor, _ in seed_spreads(study, contestant)]
    if not factors:
        return ""
    return (
        f"Between seeds, the time on a book differs by a factor of {three_digits(median(factors))} in the "
        f"median and {three_digits(max(factors))} at most."
    )


def trust(study: Results) -> str:
    claims = sum(claims_optimality(run) for run in study.runs if run.attempted)
    verified = sum(run.proved for run in study.runs)
    attempted, proved = {book for _, book in study.attempts}, {run.book for run in study.runs if run.proved}
    unproved = [book.name for book in study.books if book in attempted - proved]
    sentences = (
        [f"Of {counted(claims, 'claim')} of optimality, {verified:,} passed every check."] if claims else []
    )
    if loose := sum(
        claims_optimality(run) and run.outcome == "feasible" and run.record.study_gap is not None
        for run in study.runs
    ):
        sentences.append(f"{loose:,} of the rest met a preset's looser gap, but not the study's.")
    if unproved and proved:
        sentences.append(f"No run proved {listed(unproved)}.")
    return " ".join(sentences)


def as_data(compared: Comparisons) -> dict[str, Any]:
    """The content of findings.json. docs/report.md describes it."""

    def rows(ranking: Ranking) -> list[dict[str, Any]]:
        return [
            {
                "contestant": str(contestant),
                "rank": ranking.rank(contestant),
                "proved": standing.proved,
                "seconds": standing.seconds,
                "seconds_spent": standing.seconds_spent,
                "distance_eur": standing.distance_eur,
                "without_clearing": standing.without_clearing,
                "books": len(ranking.books),
            }
            for contestant, standing in ranking.standings.items()
        ]

    def verdict(side: object, base: object, duel: Duel) -> dict[str, Any]:
        judged = {"p": compared.evidence.p_value(duel), "verdict": compared.evidence.verdict(duel)}
        return {"a": str(side), "b": str(base), "ratio": duel.ratio, **judged, "books": duel.books}

    leaders = [(c, r.leader, duel) for r in compared.rankings for c, duel in r.against_leader.items()]
    solvers = [(c, r.leader, duel) for r in compared.solvers for c, duel in r.against_leader.items()]
    distinct: dict[object, Pair] = {}
    for pair in (*leaders, *solvers, *(pair for pairs in compared.pairs.values() for pair in pairs)):
        distinct.setdefault((frozenset(pair[:2]), pair[2].side.books), pair)
    first, *others = [rows(ranking) for ranking in compared.rankings] or [[]]
    return {
        "answer": answer(compared),
        "findings": list(filter(None, [fault_finding(compared.study), *further_findings(compared)])),
        "caveats": list(caveats(compared.study, compared.rankings)),
        "ranking": first,
        "other_rankings": others,
        "verdicts": [verdict(*pair) for pair in distinct.values()],
        "sweeps": [
            {
                "sweep": sweep.name,
                "best": str(sweep.ranking.leader),
                "seconds": sweep.ranking.standings[sweep.ranking.leader].seconds,
                "held_out_seconds": sweep.held_out and sweep.held_out.seconds,
                "options": {
                    option: {value: standing.seconds for value, standing in values.items()}
                    for option, values in sweep.by_option.items()
                },
            }
            for sweep in compared.sweeps
        ],
    }
