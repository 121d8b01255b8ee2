import json
import re
import subprocess

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.streams.graphs import ROOT, mixed_stream
from tests.streams.web.agents import serving, until

EXAMPLES = ROOT / "examples" / "monitoring"


def promtool(*arguments, given=None):
    result = subprocess.run(["promtool", *arguments], input=given, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.mark.needs("promtool")
def test_the_page_the_metrics_status_and_export_agree(graph, page):
    graph.send(events := mixed_stream(2000))
    with serving(graph, k=5, algorithm="hdrf") as client:
        served = client.await_records(len(events))
        text = until(lambda: "cutwater_hashing" in (text := client.request("/metrics")[1]) and text)
        page.goto(client.url)
        page.get_by_text(f"commit {served['commit']}", exact=True).wait_for()
        shown = page.inner_text("#edges"), page.inner_text("#rf")
        status = json.loads(graph.cli("status", "--json").stdout)

    rows = [line.split("\t") for line in graph.cli("export", "-").stdout.removesuffix("\n").split("\n")]
    replicas = {(end, part) for src, dst, part, *_ in rows for end in (src, dst)}
    rf = len(replicas) / len({vertex for vertex, _ in replicas})
    loads = [sum(row[2] == str(part) for row in rows) for part in range(5)]
    samples = [sample for family in text_string_to_metric_families(text) for sample in family.samples]
    metrics = {sample.name.removeprefix("cutwater_"): sample.value for sample in samples}

    assert shown == (f"{len(rows):,}", f"{rf:.3f}")
    assert (status["edges"], status["rf"], status["loads"]) == (len(rows), pytest.approx(rf), loads)
    assert (metrics["edges"], metrics["replication_factor"]) == (len(rows), pytest.approx(rf))
    assert [sample.value for sample in samples if sample.name == "cutwater_part_edges"] == loads
    assert metrics["last_commit"] == status["commit"]
    assert (status.pop("agents"), served.pop("state")) == (1, "running")
    assert status == served

    promtool("check", "metrics", given=text)
    names = {
        *metrics,
        "cut_edges",
        "vertex_imbalance_ratio",
        "degree_imbalance_ratio",
    }  # `edge-cut` adds those
    for path in EXAMPLES.iterdir():
        assert set(re.findall(r"\bcutwater_(\w+)", path.read_text())) <= names, path
    section = (ROOT / "docs/reference/http.md").read_text().split("## Metrics")[1].split("\n## ")[0]
    first_column = " ".join(re.findall(r"^\|([^|]*)", section, re.MULTILINE))
    ours = {name for name in names if not name.startswith("process_")}
    assert set(re.findall(r"`(\w+)`", first_column)) == ours


@pytest.mark.needs("promtool")
def test_promtool_accepts_the_rules_and_the_dashboards_queries(tmp_path):
    panels = json.loads((EXAMPLES / "grafana.json").read_text())["panels"]
    queries = [
        target["expr"].replace("$__rate_interval", "1m") for each in panels for target in each["targets"]
    ]
    rules = [{"record": f"query:{i}", "expr": query} for i, query in enumerate(queries)]
    (tmp_path / "queries.yml").write_text(json.dumps({"groups": [{"name": "dashboard", "rules": rules}]}))
    promtool("check", "rules", EXAMPLES / "alerts.yml", tmp_path / "queries.yml")


@pytest.mark.needs("promtool")
def test_the_alerts_fire_for_a_stalled_graph_and_not_for_one_with_a_standby(tmp_path):
    series = {
        'cutwater_agent_state{graph="well",instance="a",state="running"}': "1x20",
        'cutwater_agent_state{graph="well",instance="b",state="running"}': "0x20",
        'cutwater_events_total{graph="well"}': "0+600000x20",
        'cutwater_input_lag_offsets{graph="well"}': "50000x20",
        'cutwater_agent_state{graph="ill",state="running"}': "1 1 stale",
        'cutwater_memory_used_bytes{graph="well"}': "60x20",
        'cutwater_memory_limit_bytes{graph="well"}': "100x20",
        'cutwater_memory_used_bytes{graph="ill"}': "55+1x20",
        'cutwater_memory_limit_bytes{graph="ill"}': "100x20",
        'cutwater_events_total{graph="ill"}': "7x20",
        'cutwater_input_lag_offsets{graph="ill"}': "50000x20",
    }
    firing = [
        {"labels": f'{{alertname="Cutwater{alert}",graph="ill"}}', "value": 1}
        for alert in ("FallingBehind", "GraphUnattended", "MemoryShort")
    ]
    query = 'sum by (alertname, graph) (ALERTS{alertstate="firing"})'
    case = {
        "interval": "1m",
        "input_series": [{"series": name, "values": values} for name, values in series.items()],
        "promql_expr_test": [{"expr": query, "eval_time": "20m", "exp_samples": firing}],
    }
    (tmp_path / "test.yml").write_text(
        json.dumps({"rule_files": [str(EXAMPLES / "alerts.yml")], "tests": [case]})
    )
    promtool("test", "rules", tmp_path / "test.yml")
