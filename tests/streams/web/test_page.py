import json
import re
import threading

from playwright.sync_api import expect

from cutwater.streams import agent
from tests.streams import plain
from tests.streams.graphs import PATIENCE, mixed_stream
from tests.streams.web.agents import AWKWARD_IDS, serving

PAINTED_COLOURS = """() => {
  const canvas = document.getElementById("sample");
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  return new Set(new Uint32Array(data.buffer)).size;
}"""
NOTE_MOVES = """() => {
  const note = document.getElementById("sample-note");
  const look = () => (window.sawMoves ||= !note.textContent.endsWith(" 0 moved"));
  new MutationObserver(look).observe(note, { childList: true });
}"""
COUNT_WORK = """() => {
  window.work = 0;
  const changes = { subtree: true, childList: true, attributes: true, characterData: true };
  new MutationObserver((records) => {
    window.work += records.filter(({ target }) => !target.closest?.(".chart, .spark-frame")).length;
  }).observe(document, changes);
  const { stroke } = CanvasRenderingContext2D.prototype;
  CanvasRenderingContext2D.prototype.stroke = function () { window.work++; stroke.call(this); };
}"""


def search(page, text):
    page.fill("#search", text)
    page.keyboard.press("Enter")


def test_it_follows_a_replay_and_shows_any_id_as_text(graph, page, tmp_path):
    requested = []
    page.on("request", lambda request: requested.append(request.url))
    hubs = [plain.insert(hub, f"leaf-{leaf}") for hub in AWKWARD_IDS for leaf in range(40)]
    with serving(graph, k=4, live=True, batch_size=200) as client:
        client.await_ready()
        page.goto(client.url)
        expect(page.locator("#state")).to_have_text("Waiting for events")
        expect(page.locator("#edges")).to_have_text("0")

        graph.send([*hubs, b'{"op":"<img src=x onerror=alert(2)>"}'])
        expect(page.locator("#edges")).to_have_text("320")
        expect(page.locator("#rejects")).to_contain_text("unknown op '<img src=x onerror=alert(2)>'")
        listed = page.locator("#replicated button")
        expect(page.locator("#replicated td:last-child").first).to_have_text(re.compile(r"\d"))
        for vertex in AWKWARD_IDS:
            is_plain = vertex in ("<img src=x onerror=alert(1)>", "a/b/../c", 'say "hi"', "042")
            search(page, vertex if is_plain else json.dumps(vertex))
            shown = (
                vertex if is_plain else json.dumps(vertex, ensure_ascii=False).replace("\u202e", "\\u202e")
            )
            expect(page.locator("#found .id")).to_have_text(shown)
            _, answer = client.get("/v1/vertex", id=vertex)
            expect(page.locator("#found")).to_contain_text("40 edges")
            expect(page.locator("#found .master")).to_have_text(str(answer["master"]))
        search(page, "nobody")
        expect(page.locator("#found")).to_contain_text("No edge has this vertex")
        listed.first.click()
        expect(page.locator("#found")).to_contain_text("Its master is part")

        (tmp_path / "more.txt").write_text(
            "".join(f"leaf-{u} leaf-{v}\n" for u in range(40) for v in range(u))
        )
        page.evaluate(NOTE_MOVES)
        assert graph.cli("replay", tmp_path / "more.txt").returncode == 0
        expect(page.locator("#edges")).to_have_text("1,100")
        expect(page.locator("#events")).not_to_have_text("0")
        expect(page.locator("#state")).to_have_text("Keeping up")
        page.wait_for_function("() => window.sawMoves")
        assert page.evaluate(PAINTED_COLOURS) > 100
        expect(page.locator("#rf-chart path")).to_have_count(2)
        expect(page.locator("main img")).to_have_count(0)
        assert page.trouble == []
        assert all(url.startswith(client.url) for url in requested)


def test_it_fits_a_phone_and_tells_when_the_agent_is_gone_recovering_and_back(graph, page, monkeypatch):
    graph.send(events := [*mixed_stream(500), *(plain.insert("x" * 500, leaf) for leaf in range(50))])
    page.set_viewport_size({"width": 360, "height": 740})
    with serving(graph, k=3, algorithm="hdrf") as client:
        edges = client.await_records(len(events))["edges"]
        page.goto(client.url)
        page.locator("#replicated button", has_text="xxx").click()
        expect(page.locator("#found")).to_contain_text("50 edges")
        assert page.evaluate("() => document.documentElement.scrollWidth") == 360
    expect(page.locator("#state")).to_have_text("Agent gone")
    expect(page.locator("#edges")).to_have_text(str(edges))

    go_on, recover = threading.Event(), agent.take_over
    monkeypatch.setattr(agent, "take_over", lambda *given: go_on.wait(PATIENCE) and recover(*given))
    with serving(graph, port=client.port):
        try:
            expect(page.locator("#state")).to_have_text("Recovering")
            assert client.get("/readyz")[0] == 503
        finally:
            go_on.set()
        graph.send([plain.insert("new", "comer")])
        expect(page.locator("#edges")).to_have_text(str(edges + 1))
        expect(page.locator("#notice")).to_be_hidden()


def test_it_rests_while_nothing_changes_and_follows_a_resize(graph, page):
    def with_status(**fields):
        def answer(route):
            figures = route.fetch().json()
            route.fulfill(json=figures | {"status": figures["status"] | fields})

        page.route("**/page/figures*", answer)

    graph.send(events := mixed_stream(300))
    with serving(graph, k=3, algorithm="hdrf") as client:
        client.await_records(len(events))
    with serving(graph) as client:  # anew, so that its rates are zero from the start
        page.goto(client.url)
        expect(page.locator("#sample-note")).to_contain_text("edges drawn")
        expect(page.locator("#rf-note")).to_contain_text("hashing gives")
        expect(page.locator("#lag")).to_have_text("0")
        expect(page.locator("#settings")).to_have_text("hdrf · 3 parts · directed")
        page.wait_for_event("response")
        page.evaluate(COUNT_WORK)
        assert all("/figures" in page.wait_for_event("response").url for _ in range(2))
        assert page.evaluate("() => [window.work, document.getAnimations().length]") == [0, 0]

        with_status(shards=4, task={"kind": "resize", "k": 12, "share": 0.4})
        expect(page.locator("#notice")).to_have_text("Resizing to 12 parts: 40%")
        expect(page.locator("#settings")).to_contain_text("3 parts · 4 shards")
        for commit, k in (1_000, 12), (1_001, 2):
            with_status(commit=commit, k=k, loads=[1] * k, shards=1, task=None)
            expect(page.locator("#loads-chart rect")).to_have_count(k)
            expect(page.locator("#settings")).to_have_text(f"hdrf · {k} parts · directed")
        expect(page.locator("#notice")).to_be_hidden()
        assert page.trouble == []
        page.unroute_all(behavior="ignoreErrors")


def test_it_shows_the_cut_of_a_partition_of_the_vertices(graph, page):
    graph.send([plain.insert(u, v) for u in range(8) for v in range(u)])
    with serving(graph, k=2, algorithm="edge-cut", epsilon=0.0) as client:
        client.await_ready()
        page.goto(client.url)
        expect(page.locator("#quality")).to_have_text("Edges cut")
        expect(page.locator("#rf")).to_have_text(f"{16 / 28:.1%}")
        expect(page.locator("#imbalance")).to_have_text("1.000")
        expect(page.locator("#loads-chart .cap")).to_have_count(0)
