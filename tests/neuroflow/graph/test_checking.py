import codecs
import textwrap
from pathlib import Path

import numpy as np
import pytest
import yaml

from neuroflow import GraphError
from neuroflow.graph.checking import check
from neuroflow.graph.loading import load

BASE = """\
vars:
  rate: 512
nodes:
  amp: {type: amplifier_source, rate: "${rate}"}
  clean: {type: filter, input: amp, highpass: 1, order: 2}
  power: {type: bandpower, input: clean}
  detect: {type: mad_detector, input: power}
  record: {type: file_sink, input: [amp, clean, detect.thresholds], path: all.xdf}
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("base.yaml").write_text(BASE)


def planned(text, *settings, name="study.yaml", **options):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_bytes(text if isinstance(text, bytes) else textwrap.dedent(text).encode())
    return check(load(name, settings), Path("out"), **options)


def mistakes(text, *settings, **options):
    with pytest.raises(GraphError) as caught:
        planned(text, *settings, **options)
    return caught.value.problems


def sources(plan, name):
    return [edge.source for edge in plan.nodes[name].edges]


def test_all_mistakes_are_reported_at_once_with_line_node_and_mend():
    Path("plain").touch()
    found = mistakes("""\
        nodes:
          amp: {type: amplifier_source, rate: 128, channels: [A1, A2]}
          bipolar: {type: bipolar_montage, input: amp, pairs: [[A2, A11]]}
          power: {type: bandpower, input: bipolar}
          detect:
            type: mad_detector
            input: power
            alfa: 3
          stim: {type: stimulus_trigger, input: detect.thresholds}
          other: {type: stimulus_triger, input: detect.treshold}
          a: {type: rereference, input: b}
          b: {type: rereference, input: a}
          file: {type: file_source, path: absent.edf}
          record: {type: file_sink, input: pwer, path: ../plain/all.xdf}
          slow: {type: amplifier_source, speed: fast, run: {bufer: 3}}
        """)
    for line, node, words in [
        (3, "bipolar", 'unknown channel "A11". Did you mean "A1"?'),
        (4, "power", "band [70, 150] Hz goes past 64 Hz"),
        (8, "detect", 'unknown parameter "alfa". Did you mean "alpha"?'),
        (9, "stim", 'takes events, but "detect.thresholds" carries signal. Did you mean "detect"?'),
        (10, "other", 'unknown type "stimulus_triger". Did you mean "stimulus_trigger"?'),
        (10, "other", 'unknown port "detect.treshold". Did you mean "detect.thresholds"?'),
        (11, "a", "cycle, a -> b -> a"),
        (13, "file", "there is no file"),
        (14, "record", 'unknown node "pwer" in its input. Did you mean "power"?'),
        (14, "record", "cannot write"),
        (15, "slow", """parameter "speed" cannot be "fast": expected a number or 'max'."""),
        (15, "slow", 'Did you mean "buffer"?'),
    ]:
        assert any(p.startswith(f'study.yaml:{line}: node "{node}": ') and words in p for p in found), words
    assert len(found) == 12


def test_an_overlay_replaces_changes_and_keeps_inputs():
    plan = planned("""\
        extends: base.yaml
        vars: {rate: 1000}
        nodes:
          clean: {type: rereference}
          detect: {alpha: 5}
        """)
    assert (plan.nodes["clean"].parameters, sources(plan, "clean")) == ({}, ["amp"])
    assert plan.create("detect").alpha == 5
    assert plan.nodes["amp"].descriptions["main"].rate == 1000


@pytest.mark.parametrize(("text", "settings"), [("nodes: {clean: null}", []), ("", ["clean=null"])])
def test_removing_a_node_joins_its_neighbours(text, settings):
    plan = planned(f"extends: base.yaml\n{text}", *settings)
    assert sources(plan, "power") == ["amp"]
    assert sources(plan, "record") == ["amp", "detect.thresholds"]


def test_settings_reach_variables_parameters_options_and_types():
    settings = [
        "rate=2000",
        "power.band=[60, 200]",
        "detect.run.process=p",
        "clean.rate=500",
        "clean.type=resample",
    ]
    plan = planned(BASE, *settings)
    assert tuple(plan.create("power").band) == (60, 200)
    assert plan.nodes["detect"].process == "p"
    assert [plan.nodes[name].descriptions["main"].rate for name in ("amp", "clean")] == [2000, 500]


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("rat=1", '--set rat: unknown variable "rat". Did you mean "rate"?'),
        ("detec.alpha=1", 'Did you mean "detect"?'),
        ("detect.alpha=-1", '--set detect.alpha: node "detect": parameter "alpha" cannot be -1'),
        ("detect", "write --set node.parameter=value"),
        ("power.band=${bnd}", 'unknown variable "bnd"'),
        ("rate=${rate}", "defined by itself"),
        ("power.window=.nan", 'parameter "window" cannot be'),
    ],
)
def test_a_wrong_setting_is_named(setting, words):
    assert words in mistakes(BASE, setting)[0]


def test_if_set_overlays_only_when_its_variable_has_a_value():
    np.savez("x.npz", data=np.zeros((1, 10)), channels=["a"], rate=400)
    text = 'extends: base.yaml\nvars: {file: null}\nif_set: {file: {amp: {type: file_source, path: "${file}"}}}'
    assert planned(text).nodes["amp"].type == "amplifier_source"
    assert planned(text, "file=x.npz").nodes["amp"].type == "file_source"


def test_input_paths_start_where_they_were_written_and_outputs_in_the_run_folder():
    Path("graphs").mkdir()
    for path in ("graphs/x.npz", "x.npz", "a #1 [é].npz"):
        np.savez(path, data=np.zeros((1, 10)), channels=["a"], rate=400)
    text = 'extends: ../base.yaml\nvars: {file: x.npz}\nnodes: {amp: {type: file_source, path: "${file}"}}'
    for settings, expected in [
        ([], "graphs/x.npz"),
        (["file=x.npz"], "x.npz"),
        (["file=a #1 [é].npz"], "a #1 [é].npz"),
    ]:
        plan = planned(text, *settings, name="graphs/study.yaml")
        assert plan.create("amp").path == Path(expected).absolute()
    assert plan.create("record").path == Path("out/all.xdf").absolute()


def test_a_variable_without_a_value_says_how_to_give_one():
    assert "--set recording=" in mistakes("extends: closed_loop_file")[0]


def test_channel_names_that_yaml_would_mangle_stay_text_also_in_the_resolved_graph():
    names = ["NO", "on", "01", "1", "1.10", "1e3", "0x1F", "12:30", "2026-01-01", "${a}"]
    listed = ", ".join([*names[:-1], "'$${a}'"])
    text = "nodes: {amp: {type: amplifier_source, rate: 5e2, channels: [" + listed + "]}}"
    plan = planned(text)
    again = planned(yaml.safe_dump(plan.resolved()))
    for stream in (plan.nodes["amp"].descriptions["main"], again.nodes["amp"].descriptions["main"]):
        assert (list(stream.channels), stream.rate) == (names, 500)


@pytest.mark.parametrize(
    ("mark", "encoding"),
    [(codecs.BOM_UTF8, "utf-8"), (b"", "utf-16"), (b"", "utf-16-le"), (b"", "utf-16-be"), (b"", "cp1252")],
)
def test_graphs_are_read_as_windows_saves_them(mark, encoding):
    text = "# réglages\r\nnodes:\r\n  amp: {type: amplifier_source, channels: [Mé1]}\r\n"
    assert planned(mark + text.encode(encoding)).nodes["amp"].descriptions["main"].channels == ("Mé1",)


LAUGHS = "vars:\n  a0: &a0 [x]\n" + "".join(f"  a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(9))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            BASE + "  amp: {type: amplifier_source}",
            'study.yaml:9: the key "amp" is repeated from study.yaml:4',
        ),
        ("nodes: !!python/object/apply:os.system [ls]", "plain data"),
        ("nodes:\n  a: {type: ${x}}", "a variable needs quotes"),
        ("nodes:\n\ta: 1", "not tabs"),
        ("nodes: " + "[" * 5000, "nested more than 20 deep"),
        ("nodes: &a [*a]", "no anchor"),
        (LAUGHS, "more than 100000 values"),
        ("#" * 2**20 + "#", "at most 1 MiB"),
        (b"0       \x00\x01\x02", "not a text file"),
        ("", "a graph is a mapping"),
        ("format: 2\n" + BASE, "format 1, not 2"),
        ("extends: study.yaml", "extends itself"),
        ("extends: base.yaml\nnodes: {detec: {alpha: 1}}", 'no node "detec" to change'),
        ("extends: base.yaml\nnode: {}", 'Did you mean "nodes"?'),
        ("nodes:\n" + "".join(f"  n{n}: {{type: x}}\n" for n in range(257)), "1 to 256 nodes"),
        ("nodes: {a.b: {type: amplifier_source}}", "Rename it"),
        ("nodes: {a: {type: 'os:system'}}", "not a subclass of neuroflow.Node"),
        ("nodes: {a: {type: './absent.py:Gain'}}", "there is no file"),
        ("nodes: {a: {type: bandpower}}", "Add input: NODE"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "bytes",
)
def test_a_bad_file_gets_a_message_that_names_the_cause(text, words):
    assert words in "\n".join(mistakes(text))


def test_variables_cannot_grow_without_limit():
    lines = [f"  v{n + 1}: '" + f"${{v{n}}}" * 30 + "'" for n in range(9)]
    text = "\n".join(["extends: base.yaml", "vars:", "  v0: ha", *lines])
    assert "its variables grow past" in mistakes(text, "rate=${v9}")[0]


def test_nothing_is_replaced_without_force_and_an_input_never():
    Path("out").mkdir()
    Path("out/all.xdf").touch()
    assert "--force" in mistakes(BASE)[0]
    planned(BASE, overwrite=True)
    np.savez("x.npz", data=np.zeros((1, 10)), channels=["a"], rate=400)
    text = "nodes:\n  a: {type: file_source, path: x.npz}\n  b: {type: file_sink, input: a, path: ../x.npz}"
    assert "is an input of this graph" in mistakes(text, overwrite=True)[0]
    twice = BASE + "  again: {type: file_sink, input: amp, path: all.xdf}"
    assert 'also written by "record"' in mistakes(twice, overwrite=True)[0]
