"""What a study shows, and what it cannot show, in plain sentences."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from statistics import median

from micbench.analysis.conditions import mixed_conditions
from micbench.analysis.ranking import Duel, Ranking
from micbench.analysis.runs import Contestant, Results, Run
from micbench.analysis.words import counted, listed, p_statement, share_of_books, three_digits
from micbench.report.ranking_tables import describe_books, seed_spreads
from micbench.report.record_tables import claims_optimality

Duels = Sequence[tuple[Contestant, Contestant, Duel]]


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


def findings(
    study: Results,
    rankings: Sequence[Ranking],
    families: Mapping[str, Sequence[Ranking]],
    duels: Mapping[str, Duels],
) -> list[str]:
    if not study.runs:
        return ["There are no runs to report on."]
    if not rankings:
        return ["Nothing can be ranked: every run was unsupported or unavailable."]
    sentences = [
        _leader(study, rankings[0]),
        _margin(rankings[0]),
        *(f"Ranking {number}: {_leader(study, r)}" for number, r in enumerate(rankings[1:], 2)),
        _family_winners(families),
        _solvers(duels["solver"]),
        _presolve(duels["presolve"]),
        _noise(study),
        _trust(study),
    ]
    return [sentence for sentence in sentences if sentence]


def _leader(study: Results, ranking: Ranking) -> str:
    books, best = describe_books(study, ranking.books), ranking.standings[ranking.leader]
    most_proved = max(ranking.contestants, key=lambda c: round(ranking.standings[c].proved, 9))
    most = ranking.standings[most_proved].proved
    if not most:
        return f"No contestant proved an optimum on {books}, so there is no winner."
    result = (
        f"{share_of_books(best.proved)} proved, in {three_digits(best.seconds)} s (shifted geometric mean)"
    )
    if len(ranking.contestants) == 1:
        return f"{ranking.leader} is the only contestant on {books}: {result}."
    leaders = [c for c in ranking.contestants if ranking.rank(c) == 1]
    sentence = (
        f"{listed(leaders)} {'leads' if len(leaders) == 1 else 'tie for the lead of'} the "
        f"{len(ranking.contestants)} contestants that ran the same {books}: {result}."
    )
    if most_proved != ranking.leader:
        sentence += f" {most_proved} proves more: {share_of_books(most)}."
    return sentence


def _margin(ranking: Ranking) -> str:
    if len(ranking.contestants) < 2 or not ranking.virtual_best.proved:
        return ""
    second, result = next(iter(ranking.against_leader.items()))
    sentence = f"Next is {second}, which takes {three_digits(result.ratio)} times as long"
    if result.interval is None or result.p_value is None:
        differing = counted(result.wins + result.losses, "book")
        return f"{sentence}. The times differ on {differing}: too few books to tell whether that is noise."
    low, high = map(three_digits, result.interval)
    sentence += f" (95% interval {low} to {high}, {p_statement(result.p_value)})."
    close = [c for c, other in ranking.against_leader.items() if other.verdict != "slower"]
    if not close:
        return f"{sentence} The lead over every other contestant is more than noise."
    return f"{sentence} These books cannot tell the leader from {listed(close, most=4)}."


def _family_winners(families: Mapping[str, Sequence[Ranking]]) -> str:
    won, clear = defaultdict(list), []
    for family, found in families.items():
        if not found or len(found[0].contestants) < 2 or not found[0].virtual_best.proved:
            continue
        ranking = found[0]
        if ranking.rank(ranking.contestants[1]) > 1:
            won[ranking.leader].append(family)
            if all(result.verdict == "slower" for result in ranking.against_leader.values()):
                clear.append(family)
    if sum(map(len, won.values())) < 2:
        return ""
    wins = [f"{contestant} on {listed(names, most=4)}" for contestant, names in won.items()]
    return (
        f"The fastest in each family of books: {'; '.join(wins[:6])}{'; and others' if wins[6:] else ''}. "
        + (
            f"The lead is more than noise on {listed(clear)}."
            if clear
            else "Each of these leads could be noise."
        )
    )


def _solvers(duels: Duels) -> str:
    duels = [entry for entry in duels if entry[0].presolve] or duels
    if not duels:
        return ""
    wins = defaultdict(list)
    for side, base, result in duels:
        if result.verdict == "faster":
            factor = three_digits(1 / result.ratio)
            wins[side.solver, base.solver].append(f"{side.formulation}{side.remarks} ({factor} times)")
    if not wins:
        too_few = all(result.p_value is None for _, _, result in duels)
        return "Between solvers, " + (
            "there are too few books to tell." if too_few else "no difference is clearly more than noise."
        )
    parts = [f"{side} is faster than {base} for {listed(cases)}" for (side, base), cases in wins.items()]
    undecided = len(duels) - sum(map(len, wins.values()))
    rest = (
        f" {counted(undecided, 'other pair shows', 'other pairs show')} no clear difference."
        if undecided
        else ""
    )
    return f"Between solvers, and beyond the noise: {'; '.join(parts)}.{rest}"


def _presolve(duels: Duels) -> str:
    if not duels:
        return ""
    gains = sorted(1 / result.ratio if side.presolve else result.ratio for side, _, result in duels)
    clear = Counter(side.presolve for side, _, result in duels if result.verdict == "faster")
    span = " to ".join(dict.fromkeys(map(three_digits, (gains[0], gains[-1]))))
    sentence = f"Without presolve, a contestant takes {span} times as long as with it."
    if all(result.p_value is None for _, _, result in duels):
        return f"{sentence} There are too few books to tell whether that is noise."
    harm = f", and clearly harms {clear[False]}" if clear[False] else ""
    return f"{sentence} Presolve clearly helps {clear[True]} of {len(duels)}{harm}."


def _noise(study: Results) -> str:
    factors = [factor for contestant in study.contestants for factor, _ in seed_spreads(study, contestant)]
    if not factors:
        return ""
    return (
        f"Between seeds, the time on a book differs by a factor of {three_digits(median(factors))} in the "
        f"median and {three_digits(max(factors))} at most."
    )


def _trust(study: Results) -> str:
    claims = sum(claims_optimality(run) for run in study.runs if run.attempted)
    verified = sum(run.proved for run in study.runs)
    attempted, proved = {book for _, book in study.attempts}, {run.book for run in study.runs if run.proved}
    unproved = [book.name for book in study.books if book in attempted - proved]
    sentences = (
        [f"Of {counted(claims, 'claim')} of optimality, {verified:,} passed every check."] if claims else []
    )
    if unproved and proved:
        sentences.append(f"Proved by no run: {listed(unproved)}.")
    return " ".join(sentences)


def limits(study: Results) -> list[str]:
    attempts = [run for run in study.runs if run.attempted]
    return [*_licence(attempts), *mixed_conditions(attempts), *_time_limits(study), *_thin_evidence(study)]


def _licence(runs: Sequence[Run]) -> Iterator[str]:
    if any("gurobi" in f"{run.record.solver} {run.record.backend}".lower() for run in runs):
        yield (
            "This report has Gurobi runs. Check your Gurobi licence before you publish it: the licence that "
            "comes with pip's gurobipy forbids publishing benchmark results."
        )


def _time_limits(study: Results) -> Iterator[str]:
    attempts = [run for run in study.runs if run.attempted]
    values = sorted({run.limit for run in attempts})
    if len(values) > 1:
        shown = listed("none" if value == float("inf") else f"{value:g} s" for value in values)
        yield (
            f"The runs have different time limits: {shown}. In each comparison, the shortest limit on a book "
            "holds for everyone, and a later proof does not count."
        )
    if dropped := len(attempts) - sum(map(len, study.attempts.values())):
        yield f"Left out of the comparisons: {counted(dropped, 'run')} repeated under a longer time limit."
    if late := sum(run.proved and run.record.seconds.total > run.limit for run in attempts):
        yield f"{counted(late, 'proof')} came after the time limit, which counts as a timeout."
    if any(run.record.time_limit is None and not run.proved for run in attempts):
        yield "Without a time limit, an unproved run is charged the longest time in its comparison."
    if any(run.outcome in ("time_limit", "memory_limit", "feasible") for run in attempts):
        yield "An unproved run is charged only the time limit, so true ratios of time can be larger."


def _thin_evidence(study: Results) -> Iterator[str]:
    skipped = Counter(run.outcome for run in study.runs if not run.attempted)
    if skipped:
        yield (
            f"{listed(f'{count:,} {status}' for status, count in sorted(skipped.items()))} of the "
            f"{counted(len(study.runs), 'run')} count neither for nor against a contestant: every comparison "
            "uses only books that all its sides ran."
        )
    if not study.attempts:
        return
    if all(len({run.record.seed for run in runs}) == 1 for runs in study.attempts.values()):
        yield "Each contestant ran each book with one seed, so the spread over seeds is unknown."
    instances = Counter(name for name, _ in {(run.record.instance, run.book) for run in study.runs})
    if changed := sorted(name for name, count in instances.items() if count > 1):
        yield f"Different books share a name, and are told apart by their checksums: {listed(changed)}."
    yield (
        "The intervals and tests treat the books as independent draws. Days of one market resemble each "
        "other, so a verdict holds for books like these, not for every market."
    )
