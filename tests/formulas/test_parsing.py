import contextlib
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

from wavefmm_formulas import InputError, compile_design, parse_formula

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "x": RNG.normal(size=60),
        "time": np.tile([1, 2, 3], 20),
        "diet": np.repeat(["corn", "fish"], 30),
        "g": np.arange(60) // 6,
    }
)
NAMES = [
    "x",
    "time",
    "diet",
    "g",
    "0",
    "1",
    "2",
    "2.5",
    "1e400",
    "'corn'",
    "TRUE",
    "pi",
    "Sum",
    "`x`",
    "nope",
]
FUNCTIONS = [
    "I",
    "C",
    "factor",
    "log",
    "scale",
    "poly",
    "bs",
    "cr",
    "ns",
    "cut",
    "ifelse",
    "mean",
    "quantile",
    "interaction",
    "as.numeric",
    "as.character",
    "as.Date",
    "relevel",
    "c",
    "Treatment",
    "center",
    "",
]
OPERATORS = ["+", "-", "*", "/", ":", "^", "**", "|", "||", "%in%", "==", "<", "&", ",", "=", "~"]
EXPRESSIONS = st.recursive(
    st.sampled_from(NAMES),
    lambda inner: (
        st.tuples(inner, st.sampled_from(OPERATORS), inner).map(" ".join)
        | st.builds(
            lambda f, parts: f"{f}({', '.join(parts)})",
            st.sampled_from(FUNCTIONS),
            st.lists(inner, max_size=3),
        )
        | st.tuples(st.sampled_from("-!"), inner).map("".join)
    ),
    max_leaves=8,
)
SOUP = st.lists(st.sampled_from([*NAMES, *FUNCTIONS, *OPERATORS, *"()[]`'\". \n"]), max_size=14).map("".join)


@settings(max_examples=1200)
@given(st.text(max_size=30) | (EXPRESSIONS | SOUP | st.text(max_size=10)).map("y ~ ".__add__))
def test_any_text_gives_a_design_or_an_input_error(text):
    with contextlib.suppress(InputError):
        matrix = compile_design(text, TABLE).fixed.matrix
        assert len(matrix) == len(TABLE)
        assert np.isfinite(matrix).all()


@pytest.mark.parametrize(
    "text",
    [
        "x + " * 6000 + "x",
        "(" * 200 + "x" + ")" * 200,
        "-" * 5000 + "x",
        "*".join(f"a{n}" for n in range(40)),
    ],
    ids=["long", "deep", "signs", "wide"],
)
def test_input_past_the_limits_is_refused(text):
    with pytest.raises(InputError, match="limit|deep"):
        parse_formula(f"y ~ {text}")


@pytest.mark.parametrize(
    "call",
    ["open('{}', 'w')", "__import__('os').mkdir('{}')", "np.save('{}', x)", "I(x.tofile('{}'))", "eval('1')"],
)
def test_a_formula_cannot_run_code(call, tmp_path):
    with pytest.raises(InputError):
        compile_design("y ~ " + call.format(tmp_path / "made"), TABLE)
    assert not list(tmp_path.iterdir())


def test_own_functions_come_only_through_the_argument():
    with pytest.raises(InputError, match="functions="):
        compile_design("y ~ cube(x)", TABLE)
    design = compile_design("y ~ cube(x)", TABLE, functions={"cube": lambda x: x**3})
    np.testing.assert_allclose(design.fixed.matrix[:, 1], TABLE.x**3)


def test_an_error_underlines_the_place_and_suggests_a_column():
    with pytest.raises(InputError) as error:
        compile_design("y ~ x + diett + (1|g)", TABLE)
    message, formula, marks = str(error.value).splitlines()
    assert "Did you mean 'diet'?" in message
    assert "".join(c for c, mark in zip(formula, marks, strict=False) if mark == "^") == "diett"


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x + 1|g", "stands alone"),
        ("y ~ x^2", r"I\(x\^2\)"),
        ("log(y / x) ~ x", "names one response"),
        ("y ~ x + (1|g) + (1|g)", "twice"),
        ("y ~ (1|x)", "60 levels for 60 curves.*Drop the term"),
        ("y ~ x + I(2 * x)", r"I\(2 \* x\) is a combination of x"),
        ("y ~ log(x)", "undefined in .* rows"),
    ],
)
def test_mistakes_are_explained(formula, message):
    with pytest.raises(InputError, match=message):
        compile_design(formula, TABLE)


def test_an_empty_cell_names_the_aliased_column():
    with pytest.warns(UserWarning, match=r"diet\[T.fish\]:C\(time\)\[T.3\].* dropped"):
        compile_design("y ~ diet * C(time)", TABLE.query("diet == 'corn' or time < 3"))


def test_column_types_mean_what_they_say():
    table = TABLE.assign(
        loose=pd.Series([None, *TABLE.x[1:]], dtype=object),
        count=pd.array([1, None, *range(58)], dtype="Int64"),
        diet=pd.Categorical(TABLE.diet, ["oil", "fish", "corn"]),
    )
    design = compile_design("y ~ loose + count + diet", table)
    assert set(design.fixed.names) == {"Intercept", "loose", "count", "diet[T.corn]"}
    assert design.rows.tolist() == list(range(2, 60))


def test_new_rows_reuse_the_training_coding_even_after_pickling():
    design = compile_design("y ~ diet * scale(x) + poly(time, 2)", TABLE)
    copy = pickle.loads(pickle.dumps(design))
    np.testing.assert_allclose(copy.fixed_rows(TABLE.iloc[[40]]), design.fixed.matrix[[40]])
    with pytest.raises(InputError, match="no level 'oil'"):
        copy.fixed_rows(TABLE.assign(diet="oil"))
