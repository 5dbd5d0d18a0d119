"""No text of a model reaches Brian2 unless we wrote it from checked arithmetic."""

import ast
import contextlib
import re
from dataclasses import replace
from unittest import mock

import pytest
from brian2 import Equations, ms, mV
from brian2.core.functions import DEFAULT_FUNCTIONS
from hypothesis import event, given, settings
from hypothesis import strategies as st

from brian2wiring import InputError, NeuronModel, Neurons, Spikes, SynapseTable, simulate
from brian2wiring.backends.brian2 import objects
from skeletons import Skeleton

LEAKY = NeuronModel(
    equations="dv/dt = -v / (20*ms) : volt",
    threshold="v > 10*mV",
    reset="v = 0*mV",
    on_pre="v += w",
    weight_unit=1 * mV,
)
CODE = """f("open('MARK','w').write('1')")"""


def pair(model):
    neurons = Neurons(["in", "cell"], role=["input", "excitatory"], models=model)
    return SynapseTable(neurons, [0], [1], 1, 7.0, 0.0)


def spikes_of(model, device):
    table = pair(model)
    inputs = Spikes.from_times(table.neurons, {"in": [1, 2, 3, 4, 9, 10] * ms})
    return simulate(table, 15 * ms, inputs, device=device).of("cell").time_ms.tolist()


def test_code_in_the_comment_of_a_file_does_not_run_and_the_comment_is_kept(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    reset = f"v = 0*mV # ; v = mV*{CODE}"
    (tmp_path / "skeleton.toml").write_text(f"""sigma = "80 um"
weights = {{ input = "15 pA", excitatory = "15 pA", inhibitory = "7 pA" }}
layout = {{ grid = [2, 2], per_column = 2 }}
types = {{ E = {{ role = "excitatory", prevalence = 1.0, model = "m" }} }}
probabilities = {{ E = {{ E = 0.1 }} }}
[models.m]
equations = "dv/dt = -v / (20*ms) : volt"
threshold = "v > 10*mV"
reset = '''{reset}'''
on_pre = "v += w"
weight_unit = "0.1 mV"
""")
    skeleton = Skeleton.load("skeleton.toml")
    simulate(skeleton.sample(), 2 * ms)
    skeleton.save("again.toml")
    assert Skeleton.load("again.toml").types["E"].model.reset == reset
    assert not (tmp_path / "MARK").exists()


@pytest.mark.parametrize("device", ["numpy", "batch"])
def test_comments_change_no_spike(device):
    commented = NeuronModel(
        equations="# leak: slow; see the paper\ndv/dt = -v  # 'v': potential\n / (20*ms) : volt  # v = 1",
        threshold="v > 10*mV  # or v > 0*mV",
        reset="  v = 5*mV; v = 0*mV  # ; v = 9*mV",
        on_pre="v += w # ; v += w",
        refractory="0*ms # + 9*ms",
        initial={"v": "0*mV # + 9*mV"},
        weight_unit=1 * mV,
    )
    assert spikes_of(commented, device) == spikes_of(LEAKY, "numpy") == [3, 10]


@pytest.mark.parametrize(
    "number",
    [
        "9**9**9**9",
        "int(9)**int(9)**int(9)**int(9)",
        "N**N**N",
        "exp(exp(exp(exp(v/v*9))))",
        "(v/mV+1)**9999",
    ],
)
def test_a_huge_number_is_refused_and_not_computed(number):
    with pytest.raises(InputError, match="too large to work out"):
        replace(LEAKY, reset=f"v = {number} * mV")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"equations": "v : volt**9**9**9**9"}, "not a unit"),
        ({"reset": "v = (1 << 99999999999) * mV"}, "only arithmetic"),
        ({"reset": "v = a**a**a**a * mV", "parameters": {"a": 9.0}}, "too large"),
        ({"parameters": {"a = 1; b": 1.0}}, "a name is a letter"),
        ({"reset": "v = " + " + ".join(["v"] * 600)}, "600 terms or operations, but the limit is 150"),
        ({"reset": "v = " + "-" * 50_000 + "v"}, "nested too deeply"),
        ({"equations": "v : volt\na = b : 1\nb = a : 1"}, "circular"),
        (
            {"equations": "v : volt\na0 : 1\n" + "".join(f"a{k + 1} = a{k} * a{k} : 1\n" for k in range(40))},
            "written out, but the limit is 10,000",
        ),
    ],
)
def test_text_past_a_limit_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        replace(LEAKY, **changes)


def test_steep_functions_and_long_sums_that_people_write_are_accepted():
    steep = "(1 + exp(v / (0.001*mV)))**-2 * 3**((v - 10*mV) / (10*mV)) * exp(-(v / mV)**2)"
    model = replace(LEAKY, reset=f"v = 0*mV * {steep} + " + " + ".join(["0*pA/nS"] * 130))
    assert spikes_of(model, "batch") == [3, 10]


SEPARATORS = ["\n", "\r", "\r\n", ";", " ; ", "\x0b", "\x0c", "\x85", "\u2028", "\\\n", " ", "\t", ":"]
HOSTILE = [CODE, "'", '"', "'''", "v.real", "__import__", "lambda: 0", "[0]", "\0", "(", ")", "= v", "#"]
comments = st.lists(st.sampled_from([*SEPARATORS, *HOSTILE, f"; v = mV*{CODE}"]), max_size=3).map(
    lambda parts: " #" + "".join(parts)
)
noise = st.one_of(comments.map("{}\n".format), comments, st.sampled_from(SEPARATORS + HOSTILE))
voltages = st.recursive(
    st.sampled_from([["v"], ["2", "*", "mV"], ["1e-3", "*", "volt"]]),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from("+-"), inner).map(lambda p: [*p[0], p[1], *p[2]]),
        inner.map(lambda tokens: ["abs", "(", *tokens, ")"]),
    ),
    max_leaves=3,
)
FORMS = {
    "equations": (["dv/dt", "=", "("], [")", "/", "ms", ":", "volt", "(", "unless refractory", ")"]),
    "threshold": (["v", ">"], []),
    "reset": (["v", "=", "v", ";", "v", "="], []),
    "on_pre": (["v", "+=", "w", "+"], []),
    "on_pre_inhibitory": (["v", "-=", "w", "\n", "v", "+="], []),
    "refractory": (["v", ">"], []),
    "initial": ([], []),
}


@st.composite
def model_texts(draw):
    field = draw(st.sampled_from(sorted(FORMS)))
    tokens = [*FORMS[field][0], *draw(voltages), *FORMS[field][1]]
    for _ in range(draw(st.integers(1, 2))):
        tokens.insert(draw(st.sampled_from([0, len(tokens)]) | st.integers(0, len(tokens))), draw(noise))
    return {field: {"v": "".join(tokens)} if field == "initial" else "".join(tokens)}


def assert_plain_arithmetic(code):
    """Split as Brian2 does, and as Python does, the text holds the same allowed nodes alone."""
    assert re.fullmatch(r"[A-Za-z0-9_ \n+\-*/%<>=!(),.]*", code)
    allowed = (
        ast.Module,
        ast.Expr,
        ast.Assign,
        ast.AugAssign,
        ast.BinOp,
        ast.UnaryOp,
        ast.BoolOp,
        ast.Compare,
    )
    allowed += (ast.Name, ast.Constant, ast.Call, ast.operator, ast.unaryop, ast.cmpop, ast.expr_context)
    for node in (node for line in code.split("\n") for node in ast.walk(ast.parse(line))):
        assert isinstance(node, allowed)
        assert not isinstance(node, ast.Call) or node.func.id in DEFAULT_FUNCTIONS


@settings(max_examples=250, deadline=None, derandomize=True)
@given(model_texts())
def test_whatever_is_accepted_reaches_brian2_as_arithmetic(changes):
    try:
        model = NeuronModel.from_dict(LEAKY.to_dict() | changes)
    except InputError:
        event("refused")
        return
    event("accepted")
    with contextlib.ExitStack() as stack:
        groups = stack.enter_context(mock.patch.object(objects, "NeuronGroup"))
        synapses = stack.enter_context(mock.patch.object(objects, "Synapses"))
        groups.return_value.__len__.return_value = 1
        table = pair(model)
        SynapseTable(table.neurons, [0, 1], [1, 1], 1, [7.0, -7.0], 0.0).to_brian2()
    (_, equations), options = groups.call_args
    assert isinstance(equations, Equations)
    texts = [each.expr.code for each in equations.values()] + [options[k] for k in ("threshold", "reset")]
    texts += [options["refractory"], *(call.kwargs["on_pre"] for call in synapses.call_args_list)]
    texts += [call.args[1] for call in groups.return_value.v.set_item.call_args_list]
    for text in texts:
        if isinstance(text, str):
            assert_plain_arithmetic(text)
