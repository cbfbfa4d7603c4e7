import dataclasses
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dfitool import DfiError, configure
from dfitool.config.namelist import read_namelist
from dfitool.config.settings import resolve

CLEAN = """&NAMRIP
  TSTEP=450.,
/
&NAMDFI
  NSTDFI=12,
  TAUS=7200.,
  LADIFH=.FALSE.,
/
&NAMINI
  LBIAS=.TRUE.,
/
"""
EXPECTED = {"TSTEP": 450.0, "NSTDFI": 12, "TAUS": 7200.0, "LADIFH": False, "LBIAS": True}


def values(text):
    return {name: entry.value for name, entry in read_namelist(text, "fort.4").entries.items()}


def settings(cli, text, more=""):
    return cli.json(f"weights -n - {more}", stdin=text)["settings"]


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.lower(),
        CLEAN.replace("/", "&END"),
        CLEAN.replace("&", "$").replace("/", "$END"),
        CLEAN.replace("&", "$").replace("/", "$"),
        CLEAN.replace("7200.", "7.2D3").replace("450.", "+45e1"),
        CLEAN.replace(".TRUE.", "T").replace(".FALSE.", ".F."),
        CLEAN.replace("  ", "\t").replace("=", "\t= "),
        CLEAN.replace(",", ""),
        CLEAN.replace(",\n/", "/"),
        CLEAN.replace("\n", " "),
        CLEAN.replace("=", "=\n"),
        CLEAN.replace(",", ", ! it's 1/2 &NAMDFI NSTDFI=1"),
        CLEAN.rstrip(),
        "! &NAMDFI NSTDFI=1 /\n# &NAMDFI NSTDFI=2 /\n" + CLEAN,
        "R&D's notes on \"this\n&NAMDFI is where the filter lives\n& more\n" + CLEAN,
        "&NAMOTHER X=$Y, A='open, B=_x_, C='/ &NAMDFI NSTDFI=1 /'\n__MORE__\n/\n" + CLEAN,
        "&NAMDFIX NSTDFI=1 /\n&NAMRIP0 TSTEP=1 /\n" + CLEAN,
        CLEAN.replace(
            "  TSTEP",
            "  CSTOP=$STOP, P=/a/b, Q=${A/b}, R=$((6 / 2)), S='a / b', T=`x / y`\n  TSTEP",
        ),
        CLEAN.replace("450.,", "450.,\n  __EXTRA__\n  $MORE"),
        "#!/bin/sh\nset -e\ncp $NAMDFI $DIR/ && cd /tmp &\n"
        f"cat > fort.4 <<EOF\n{CLEAN}EOF\n./MASTER 2>&1\n",
        "&NAMDYN TSTEP=1. /\n&NAMARG UTSTEP=$DT /\n" + CLEAN,
    ],
)
def test_other_spellings(text):
    assert values(text) == EXPECTED


@pytest.mark.parametrize("word", [".F", ".FALSE", "F.", "FALSE.", ".Fa", "fal", "01*.f.xyz"])
def test_logicals(cli, word):
    true = word.upper().replace("FALSE", "TRUE").replace("FAL", "TRU").replace("F", "T")
    for spelling, value in ((word, False), (true, True)):
        assert values(f"&NAMINI LBIAS={spelling}, /") == {"LBIAS": value}
        assert settings(cli, CLEAN, f"--set LBIAS={spelling}")["LBIAS"] is value


@pytest.mark.parametrize(
    ("body", "first"),
    [
        ("RMCUFI(1:2)=1.,2.", 1),
        ("RMCUFI(1:)=1.,2.", 1),
        ("RMCUFI( : 2 )=1. 2.", 1),
        ("RMCUFI(1:5:2)=1.;2.", 1),
        ("RMCUFI(2:1:-1)=1.,2.", 2),
        ("RMCUFI(5:1:-2)=2*1.,2.", 2),
        ("RMCUFI(3:1:-1)=,,2.", 2),
        ("RMCUFI=2*1.", 1),
        ("RMCUFI(1) ! seconds\n = 01*1.", 1),
        ("RMCUFI=5., RMCUFI(1)=1.", 1),
        ("RMCUFI=5., RMCUFI(2)=1.", 5),
        ("RMCUFI=5., RMCUFI=,1.", 5),
        ("RMCUFI=5., RMCUFI(:)=2*,1.", 5),
        ("RMCUFI=5., RMCUFI(4:1:-2)=1.,2.", 5),
        ("RMCUFI=5., RMCUFI(2:1:-1)=1.", 5),
        ("RMCUFI=5., " + "RMCUFI(2)=1., RMCUFI=,1. " * 5000, 5),
        ("RMCUFI=,1.", "not set"),
        ("RMCUFI(0:1)=1.,2.", None),
        ("RMCUFI($I)=1.", None),
        ("RMCUFI=0*1.", None),
        ("RMCUFI= ! gfortran counts this as a value\n 1.", None),
        ("RMCUFI=5., " + "RMCUFI=1*,1. " * 300, None),
    ],
    ids=lambda value: str(value)[:40],
)
def test_the_first_element_of_an_array(body, first):
    assert values(f"&NAMMCUF {body} /").get("RMCUFI", "not set") == first


@pytest.mark.parametrize(
    ("text", "step"),
    [
        ("&NAMRIP;NFOO=1;TSTEP=3q2;/", 300),
        ("&NAMRIP TSTEP ! it's\n = ! in seconds\n 3.+2 /", 300),
        ("&NAMRIP TSTEP=300., TSTEP=1*, TSTEP= /", 300),
        ('&NAMRIP C=\'a\n/b!\', TSTEP=300., D="""\n TSTEP=1 &END" /', 300),
        ("&NAMRIP C='it''s\n TSTEP=1 /' /", 600),
        ("&NAMRIP C='open,\n TSTEP=300. /\n&NAMCT0 C='a' /", 300),
        ("&NAMRIP A=$(( (1 + $B) / 2 )), C= /a, D= $END, TSTEP=300. /", 300),
        ("&NAMRIP N=1/and TSTEP=300. /", 600),
        ("&NAMRIP N=1TSTEP=300. /", None),
        ("&NAMRIP X2TSTEP=1, A%TSTEP=1 /", 600),
        ("&NAMCT0 C='a\nb' / &NAMRIP TSTEP=300. /", 300),
        ("&NAMCT0 C='see &NAMRIP' /\n&NAMRIP TSTEP=300. /", 300),
        ("&NAMCT0 C='&NAMRIP TSTEP=300. /' /\n&NAMRIP TSTEP=1. /", 300),
        ("&NAMCT0 C='!' / &NAMRIP TSTEP=1. /", 600),
        ("! Straße\n&NAMRIP\u2003C='ß', TSTEP=300. /", 300),
        ("# &NAMRIP TSTEP=1. /\n" * 1000 + "&NAMRIP TSTEP=300. /", 300),
        ("&NAMRIP " + "TSTEP=1., C='/' ! /\n" * 40_000 + "TSTEP=300. /", 300),
        ("&NAMRIP TSTEP=300., " + "TSTEP=, " * 40_000 + "/", 300),
    ],
    ids=lambda value: str(value)[:40],
)
def test_the_step_that_the_model_reads(text, step):
    assert values(f"{text}\n&NAMDYN TSTEP=600. /")["TSTEP"] == step


def test_a_million_mistakes_make_a_short_message(cli):
    assert len(cli.error("weights -n -", stdin="&NAMDFI" + " A=1\n" * 10**6 + "/")) < 3000


def test_groups_that_overlap_are_not_read_over_and_over(cli):
    text = '&NAMRIP A="\n&NAMDYN B=1 !",\n' + "1," * 2**20
    assert "inside a string" in cli.error("weights -n -", stdin=text)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings(cli, encoding, newline):
    Path("fort.4").write_bytes(f"{CLEAN}! Météo\n".replace("\n", newline).encode(encoding))
    assert cli.json("weights -n fort.4")["settings"] == settings(cli, CLEAN)


JUNK = st.text("&$/!'\"=,()#{} \tabcNAMDFI0._", max_size=25)


@given(
    st.permutations(CLEAN.split("/\n")[:3]), st.lists(JUNK, min_size=4, max_size=4), st.booleans()
)
def test_junk_between_groups_does_not_matter(groups, junk, lower):
    parts = (
        f"&OTHER {noise}\n/\nx{noise}\n{group}/\n"
        for noise, group in zip(junk, groups, strict=False)
    )
    text = "".join(parts) + junk[3]
    assert values(text.lower() if lower else text) == EXPECTED


@given(st.integers(0, len(CLEAN)), JUNK)
def test_damage_never_crashes(position, junk):
    Path("fort.4").write_text(CLEAN[:position] + junk + CLEAN[position:])
    try:
        assert resolve(configure("fort.4")).forward.step > 0
    except DfiError as error:
        assert "fort.4" in str(error) or "--set" in str(error)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("450.", "$DT", ["line 2", "TSTEP=$DT", "placeholder", "--set TSTEP"]),
        ("450.", "${DT}", ["line 2", "${DT}"]),
        ("450.", "'TIMESTEP'", ["line 2", "placeholder"]),
        ("450.", "3600/8", ["line 2", "3600/8"]),
        ("450.", "450,5", ["line 2", "decimal comma"]),
        (".TRUE.", "_lbias_", ["line 10", "_lbias_"]),
        (".TRUE.", "TOBEFILLED", ["line 10", "placeholder"]),
        (".TRUE.", ".T.LINCR=T", ["line 10", "true or false"]),
        ("7200.", "2*7200.", ["line 6", "repeat count"]),
        ("7200.", ",7200.", ["line 6", "empty value"]),
        ("450.,\n/", "450.&END", ["line 2", "needs a blank"]),
        ("TSTEP", "TSTEP(2)", ["line 2", "not an array"]),
        (".TRUE.", "1", ["line 10", "true or false"]),
        ("7200.", "7200,5", ["line 6", "decimal comma"]),
        ("7200.", "7 200.", ["line 6"]),
        ("7200.", "1e999", ["line 6", "too large"]),
        ("7200.", "NaN", ["line 6"]),
        ("7200.", "900.", ["TAUS=900", "twice the step"]),
        ("12", "12.5", ["line 5", "whole number"]),
        ("12", "'12'", ["line 5", "without quotes"]),
        ("12", "100001", ["line 5", "100000"]),
        ("NSTDFI", "NSTDF", ["line 5", "Did you mean NSTDFI?"]),
        ("NSTDFI", "NSTDFI(2)", ["line 5", "not an array"]),
        ("NSTDFI=12", "NSTDFI 12", ["line 5", "KEY=value"]),
        ("NSTDFI=12", "NTPDFI=3", ["1, 2, 4 or 5"]),
        ("LADIFH", "LDFI", ["line 7", "belongs in NAMINI"]),
        ("  TAUS=7200.,", "  $MORE", ["line 6", "$MORE"]),
        (".FALSE.,\n/", ".FALSE.,", ["line 4", "NAMDFI has no closing slash"]),
        (".TRUE.,\n/", ".TRUE.,", ["line 9", "NAMINI has no closing slash"]),
        ("450.,\n/", "450.,", ["line 1", "NAMRIP has no closing slash"]),
    ],
)
def test_mistakes(cli, old, new, words):
    Path("fort.4").write_text(CLEAN.replace(old, new))
    message = cli.error("weights -n fort.4")
    assert all(word in message for word in ["fort.4", *words]), message


def test_all_mistakes_are_listed_and_set_mends_them(cli):
    text = CLEAN.replace("450.", "$DT").replace(".TRUE.", "_lbias_")
    assert cli.error("weights -n -", stdin=text).count("placeholder") == 2
    assert settings(cli, text, "--set tstep=450 --set LBIAS=true") == settings(cli, CLEAN)


def test_keys_of_other_commands_do_not_matter(cli):
    assert settings(cli, CLEAN + "&NAMVAR ALPHAG=$A /\n&NAMMCUF RMCUFI(1)=$B /") == settings(
        cli, CLEAN
    )


def test_repeated_groups(cli):
    assert not cli("weights -n -", stdin=CLEAN + CLEAN.replace("7200.", "7.2e3")).stderr
    differing = CLEAN + CLEAN.replace("12", "13")
    assert "line 15" in cli("weights -n -", stdin=differing).stderr
    assert settings(cli, differing)["NSTDFI"] == 12


@pytest.mark.parametrize(
    ("old", "new", "word"),
    [
        ("LBIAS=.TRUE.", "NEINI=2", "retired"),
        ("LADIFH", "LDIVONLY", "retired"),
        ("12,", "12, /", "TAUS follows the slash"),
        ("7200.", "1*", "has no value"),
        ("7200.", "1., TAUS=7200.", "TAUS is set again"),
        ("450.,", "450., P=/a/b", "stops reading NAMRIP"),
        ("&NAMDFI", "# &NAMDFI NSTDFI=1 /\n&NAMDFI", "The model would read it"),
        ("450.,", "450., C='&NAMINI /'", "inside a string"),
        ("7200.", "", "has no value"),
        ("LBIAS=.TRUE.", "LBIAS=T, LINCR=T", "LINCR is switched off"),
        ("LBIAS=.TRUE.", "LBIAS=T, LDFI=F", "LBIAS is switched off"),
        ("&NAMDFI", "echo &NAMDFI", "no line opens"),
        ("&NAMDFI", "&NAMDIF", "sets NSTDFI"),
        ("&NAMINI", "NAMINI", "sets LBIAS"),
    ],
)
def test_warnings(cli, old, new, word):
    assert word in cli("weights -n -", stdin=CLEAN.replace(old, new)).stderr


def test_defaults(cli):
    found = settings(cli, "&NAMARG UTSTEP=514.286 /")
    assert found == found | {"NEDFI": 7, "NTPDFI": 4, "NSTDFI": 11, "NSTDFIA": 11, "TAUS": 10800}
    assert found == found | {"TAUC": 22 * 514.286, "RDFIS": 0, "LADIFH": True, "NOFFSETDFI": 0}
    assert found == found | {"LDFI": True, "LBIAS": False, "LINCR": False, "QNORM_ADJUST_T": 1}


@pytest.mark.parametrize(
    ("text", "steps"),
    [
        ("&NAMDYN TSTEP=300. /", (300, 300, 18, 18)),
        ("&NAMDFI RTDFI=600. /", (600, 600, 9, 9)),
        ("&NAMDFI RTDFI=600. /\n&NAMRIP TSTEP=300. /", (600, 300, 9, 18)),
        ("&NAMDFI RTDFI=514.286, RTDFIA=171.429 /", (514.286, 171.429, 11, 33)),
    ],
)
def test_steps(cli, text, steps):
    found = settings(cli, text)
    assert tuple(found[key] for key in ("RTDFI", "RTDFIA", "NSTDFI", "NSTDFIA")) == steps


@pytest.mark.parametrize(
    ("line", "word"),
    [
        ("", "step is unknown"),
        ("--set TSTEP=600 --set RTDFIA=700", "no whole NSTDFIA"),
        ("--set TSTEP=600 --set NSTDFIA=4", "NSTDFIA·RTDFIA"),
        ("--set TSTEP=600 --set RTDFIA=300 --set NEDFI=1", "equal steps"),
        ("--set TSTEP=600 --filter quick-start", "NEDFI=6"),
        ("--set TSTEP=600 --set NTPDFI=1 --set TAUC=1000", "TAUC=1000"),
        ("--set TSTEP=0.01", "100000"),
        ("--set TSTEP=-600", "positive"),
        ("--set TAU=1", "Did you mean TAUS"),
        ("-n absent", "absent"),
        ("-n .", "directory"),
    ],
)
def test_settings_that_do_not_fit(cli, line, word):
    assert word in cli.error(f"weights {line}")


def test_later_files_override_earlier_ones(cli):
    Path("first").write_text(CLEAN)
    Path("second").write_text("&NAMDYN TSTEP=300. /\n&NAMDFI TAUS=3600. /")
    report = cli.json("weights -n first -n second --set NSTDFI=5")
    assert [report["settings"][key] for key in ("RTDFI", "TAUS", "NSTDFI", "LBIAS")] == [
        300,
        3600,
        5,
        True,
    ]
    assert report["origins"]["TAUS"] == "second, line 2"


@pytest.mark.parametrize(
    ("content", "word"),
    [
        (b"", "no namelist group"),
        (b"NSTDFI=3", "no namelist group"),
        (b"CDF\1\0\0\0\7abc" * 9, "not text"),
        (b" " * (2**24 + 1), "16 MB"),
    ],
    ids=["empty", "bare", "binary", "huge"],
)
def test_files_that_are_no_namelists(cli, content, word):
    Path("fort.4").write_bytes(content)
    assert word in cli.error("weights --set TSTEP=600 -n fort.4")


def test_settings_are_frozen():
    with pytest.raises(dataclasses.FrozenInstanceError):
        resolve(configure(overrides={"TSTEP": 600})).scheme = 1
