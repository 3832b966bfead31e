import pytest
from support.studies import write_study

from micbench import InputError, list_studies
from micbench.study.study_file import Part, Tuned, read_study

MINIMAL = 'instances = ["cases/*"]\nformulations = ["primal-dual"]\n'


def test_defaults(tmp_path):
    (tmp_path / "s.toml").write_text(MINIMAL)
    assert read_study(tmp_path / "s.toml").parts == (
        Part(
            instances=("cases/*",),
            formulations=("primal-dual",),
            solvers=("highs",),
            seeds=(0,),
            presolve=(True,),
            time_limit=60,
            gap=1e-6,
            threads=1,
            memory_limit_mb=4000,
            relaxation=False,
        ),
    )


def test_parts_override_the_top_level_and_a_time_limit_overrides_all(tmp_path):
    tables = """
        [presets.plain]
        solver = "scip"
        options = { "presolving/maxrounds" = 0 }
        [[part]]
        [[part]]
        seeds = [1, 2, 1]
        presolve = false
        time_limit = 5
    """
    study = read_study(write_study(tmp_path, tables, time_limit=9))
    assert [(p.seeds, p.presolve, p.time_limit) for p in study.parts] == [
        ((0,), (True,), 9),
        ((1, 2), (False,), 5),
    ]
    assert study.presets == {"plain": Tuned("scip", {"presolving/maxrounds": 0})}
    assert [part.time_limit for part in study.with_time_limit(2).parts] == [2, 2]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_a_file_as_editors_save_it(tmp_path, encoding, newline):
    text = f'description = "Journée"\n{MINIMAL}'.replace("\n", newline)
    (tmp_path / "s.toml").write_bytes(text.encode(encoding))
    study = read_study(tmp_path / "s.toml")
    assert (study.description, study.parts[0].instances) == ("Journée", ("cases/*",))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (MINIMAL + "timelimit = 5", "unknown key 'timelimit'; did you mean 'time_limit'"),
        (MINIMAL + "time_limit = 0", "time_limit: must be a number of seconds above 0"),
        (MINIMAL + "time_limit = nan", "time_limit: must be"),
        (MINIMAL + "time_limit = inf", "time_limit: must be"),
        (MINIMAL + 'time_limit = "60"', "time_limit: must be"),
        (MINIMAL + "threads = true", "threads: must be a whole number"),
        (MINIMAL + "gap = -1", "gap: must be"),
        (MINIMAL + "seeds = [0.5]", "seeds: must be a whole number"),
        (MINIMAL + "seeds = []", "seeds: is empty"),
        (MINIMAL + 'presolve = ["yes"]', "presolve: must be true or false"),
        (MINIMAL + "format = 2", "format: this micbench reads format 1"),
        (MINIMAL + "[part]", "two brackets"),
        (MINIMAL + "[[part]]\nseed = 1", "part 1: unknown key 'seed'; did you mean 'seeds'"),
        (MINIMAL + '[presets.a]\nsolver = "highs"\ngap = 0.1', "'gap'; it belongs above the first"),
        (MINIMAL + "[presets.a]\noptions = {}", "presets.a: missing: solver"),
        (MINIMAL + '[variants.a]\nformulation = "x"\noptions.day = 2020-01-01', "variants.a.options.day"),
        (MINIMAL + "seeds = [0,,]", "line 3"),
        ("", "instances: missing"),
    ],
)
def test_a_mistake_is_named_with_its_place(tmp_path, text, words):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(InputError, match=r"s\.toml") as caught:
        read_study(tmp_path / "s.toml")
    assert words in str(caught.value)


def test_every_built_in_study_reads_and_says_what_it_is_for():
    assert {"quick", "madani"} <= set(list_studies())
    assert all(read_study(name).description for name in list_studies())
    with pytest.raises(InputError, match="did you mean 'quick'"):
        read_study("quik")
