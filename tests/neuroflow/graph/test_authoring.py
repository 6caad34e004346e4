import json
from itertools import combinations, pairwise
from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from jsonschema import Draft7Validator
from typer.testing import CliRunner

from neuroflow.cli.commands import app
from neuroflow.graph.copying import copy_of
from neuroflow.graph.drawing import draw
from neuroflow.graph.layout import layout
from neuroflow.graph.loading import load, shipped_graphs


def command(*arguments):
    return CliRunner().invoke(app, arguments, catch_exceptions=False)


def texts(svg):
    return [element.text for element in ElementTree.fromstring(svg).iterfind(".//{*}text")]


@pytest.fixture(scope="module")
def validator():
    schema = json.loads(command("nodes", "--schema").stdout)
    Draft7Validator.check_schema(schema)
    return Draft7Validator(schema)


@given(st.lists(st.sampled_from("abc"), min_size=2, max_size=9), st.data())
def test_lines_run_rightwards_past_boxes_that_lie_apart_in_their_hosts(hosts, data):
    nodes = [{"name": str(number), "host": host} for number, host in enumerate(hosts)]
    pairs = data.draw(st.sets(st.sampled_from(list(combinations(range(len(hosts)), 2))), min_size=1))
    placed = layout(nodes, [{"producer": str(a), "consumer": str(b)} for a, b in sorted(pairs)])
    for one, other in [*combinations(placed.nodes.values(), 2), *combinations(placed.hosts.values(), 2)]:
        assert one.x != other.x or one.y + one.height < other.y or other.y + other.height < one.y
    for node in nodes:
        box, band = placed.nodes[node["name"]], placed.hosts[node["host"]]
        assert band.y < box.y < box.y + box.height < band.y + band.height < placed.height
    assert len(placed.routes) == len(pairs)
    for (x0, y0), (x1, y1) in (step for route in placed.routes for step in pairwise(route.points)):
        assert x0 < x1
        for box in placed.nodes.values():
            assert x1 <= box.x or x0 >= box.x + box.width or max(y0, y1) < box.y or min(y0, y1) > box.y + box.height


def test_markup_in_a_drawing_stays_text():
    nodes = [{"name": "<b>&", "type": '"><i>', "host": "<u>"}, {"name": "b\0"}]
    svg = draw(nodes, [{"producer": "<b>&", "consumer": "b\0", "port": "<p>", "input": "<q>"}])
    assert {"<b>&", '"><i>', "host <u>", ".<p> as <q>", "b\ufffd"} <= set(texts(svg))


def test_check_draws_the_graph_and_keeps_an_earlier_picture(lab):
    arguments = "check", "closed_loop_task", "--draw", "loop.svg"
    assert command(*arguments).exit_code == 0
    picture = Path("loop.svg").read_text("utf-8")
    assert {"detect", "mad_detector", ".thresholds", "as resume", "triggers"} <= set(texts(picture))
    assert command(*arguments, "--set", "triggers=null").exit_code == 2
    assert Path("loop.svg").read_text("utf-8") == picture
    assert command(*arguments, "--set", "triggers=null", "--force").exit_code == 0
    assert "triggers" not in texts(Path("loop.svg").read_text("utf-8"))
    assert "in .svg" in command("check", "closed_loop", "--draw", "loop.png").output


@pytest.mark.parametrize("name", shipped_graphs())
def test_a_copy_is_the_whole_shipped_graph_and_both_fit_the_schema(name, validator, tmp_path):
    (copy := tmp_path / "mine.yaml").write_text(copy_of(name, "mine.yaml"), "utf-8")
    document = yaml.safe_load(copy.read_text("utf-8"))
    assert "extends" not in document
    validator.validate(document)
    validator.validate(yaml.safe_load(shipped_graphs()[name].read_text("utf-8")))
    for settings in [{}, *({variable: "other"} for variable in document.get("vars", ()))]:
        mine, theirs = load(copy, settings), load(name, settings)
        assert (mine.nodes, mine.hosts, mine.problems) == (theirs.nodes, theirs.hosts, [])


@pytest.mark.parametrize(
    "cases", sorted(Path(__file__).parents[2].glob("nodes/*/cases.yaml")), ids=lambda p: p.parent.name
)
def test_the_schema_takes_the_graphs_that_test_the_nodes(cases, validator):
    validator.validate(yaml.safe_load(cases.read_text("utf-8")))


@pytest.mark.parametrize(
    ("node", "valid"),
    [
        ("null", True),
        ("{alpha: 4, run: {buffer: 5}}", True),
        ("{type: './mine.py:Gain', factor: 2}", True),
        ("{type: 'lab.nodes:Gain', factor: 2}", True),
        ("{type: '${kind}', factor: 2}", True),
        ("{type: bandpower, band: ['${low}', 150], run: {on_error: '${fault}'}}", True),
        ("{type: mad_detector, alpha: {up: 3, down: '${down}'}}", True),
        ("{type: classifier, target: 2}", True),
        ("{type: mad_detector, alfa: 3}", False),
        ("{type: mad_detector, band: [1, 2]}", False),
        ("{type: mad_detector, history: long}", False),
        ("{type: mad_detector, history: -1}", False),
        ("{type: mad_detektor}", False),
        ("{alfa: 3}", False),
        ("{type: bandpower, band: [70, high]}", False),
        ("{type: asr, method: rieman}", False),
        ("{type: asr, run: {on_eror: stop}}", False),
        ("{type: stimulus_trigger, input: {input: a, vetto: b}}", False),
        ("{type: file_sink, input: a}", False),
    ],
)
def test_the_schema_tells_good_nodes_from_bad(node, valid, validator):
    nodes = {"a": yaml.safe_load(node)}
    assert validator.is_valid({"nodes": nodes}) == validator.is_valid({"if_set": {"b": nodes}}) == valid


def test_new_points_editors_at_a_schema_and_overwrites_only_by_force(lab, validator):
    assert command("new", "closed_loop_file", "lab/study.yaml").exit_code == 0
    graph = Path("lab/study.yaml")
    schema = graph.parent / graph.read_text("utf-8").splitlines()[0].removeprefix("# yaml-language-server: $schema=")
    assert json.loads(schema.read_text()) == validator.schema
    assert "neuroflow run study.yaml --set" in graph.read_text("utf-8")
    for file in (graph, schema):
        file.write_text("mine")
    assert command("new", "p300", str(graph)).exit_code == 2
    assert "Kept" in command("new", "p300", "lab/other.yaml").output
    assert graph.read_text() == schema.read_text() == "mine"
    assert command("new", "p300", str(graph), "--force").exit_code == command("check", str(graph)).exit_code == 0
    assert json.loads(schema.read_text()) == validator.schema
    assert 'Did you mean "sleep"' in command("new", "slep").output
    assert command("new", "sleep").exit_code == command("check", "sleep.yaml").exit_code == 0
