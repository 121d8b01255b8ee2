// The cards that show users' text: a vertex that was found, the most replicated, and the rejects.

import { byId, colourOf, count, counted, element, setText, showIf, shownId, write } from "./words.js";

const SHOWN_REASONS = 4;
const shown = new Map();

/** Builds anew only what has changed, so that text can be selected and buttons keep the focus. */
function fill(id, content, build) {
  const json = JSON.stringify(content);
  if (shown.get(id) !== json) byId(id).replaceChildren(...build());
  shown.set(id, json);
}

export function showFound(id, { error, commit, parts, master, degree, part: home }) {
  const at = commit === undefined ? [] : [element("p", "about", `At commit ${count(commit)}.`)];
  const placed = home === undefined ? "" : ` The vertex is placed on part ${home}.`;
  const summary = error ?? `${counted(degree, "edge")}, on ${counted(parts.length, "part")}. Its master is part ${master}.${placed}`;
  const chips = (parts ? [master, ...parts.filter((part) => part !== master)] : []).map((part) => {
    const chip = element("li", part === master ? "master" : "", `${part}`);
    chip.style.setProperty("--part", colourOf(part));
    return chip;
  });
  const list = error ? [] : [element("ul", "parts", ...chips)];
  byId("found").replaceChildren(element("p", "id", shownId(id)), element("p", "", summary), ...list, ...at);
}

export function showReplicated(vertices, onPick) {
  const body = byId("replicated");
  showIf(body.parentElement, vertices.length);
  fill("replicated", vertices.map(({ id }) => id), () => vertices.map(({ id }) => {
    const button = element("button", "id", shownId(id));
    button.addEventListener("click", () => onPick(id));
    return element("tr", "", element("td", "", button), element("td"), element("td"));
  }));
  vertices.forEach(({ parts, degree }, i) => {
    setText(body.rows[i].cells[1], count(parts.length));
    setText(body.rows[i].cells[2], count(degree));
  });
}

export function showRejects(name, total, rejects) {
  const kinds = new Map();
  for (const reject of rejects) {
    const kind = reject.reason.replace(/\d[\d,]*|'.*'/gs, "");
    kinds.set(kind, { newest: reject, times: 0, ...kinds.get(kind) });
    kinds.get(kind).times++;
  }
  const commonest = [...kinds.values()].sort((one, other) => other.times - one.times).slice(0, SHOWN_REASONS);
  const among = rejects.length && rejects.length < total ? ` Among the last ${rejects.length}:` : "";
  write("rejects-note", total ? `${counted(total, "record")} went to ${name}.rejected.${among}` : "No record has been rejected.");
  fill("rejects", commonest, () => commonest.map(({ newest, times }) => {
    const example = element("code", "", `offset ${newest.offset}: ${newest.value}`);
    example.title = example.textContent;
    return element("li", "", element("bdi", "", newest.reason), element("b", "", `× ${times}`), example);
  }));
}
