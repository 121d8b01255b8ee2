// The charts, as SVG at the size of their frames.

import { colourOf, count, duration, setText, short } from "./words.js";

const MARGIN = { left: 40, right: 92, top: 10, bottom: 22 };
const SHORTEST_SECONDS = 20;
const SPARK_POINTS = 60;
const LABEL_HEIGHT = 15;

const sizes = new WeakMap();
const drawn = new WeakMap();

/** Keeps the frames' sizes, since to ask for one at each drawing would force a layout. */
export function watchSizes(frames, redraw) {
  const observer = new ResizeObserver((entries) => {
    for (const { target, contentRect } of entries) sizes.set(target, contentRect);
    redraw();
  });
  for (const frame of frames) {
    sizes.set(frame, frame.getBoundingClientRect());
    observer.observe(frame);
  }
}

const shape = (tag, attributes, content = []) => ({ tag, attributes, content });
const halves = (pixels) => Math.round(pixels * 2) / 2;

/** Make an element's children these shapes, and touch only those that differ from the last time. */
function patch(parent, shapes) {
  shapes.forEach(({ tag, attributes, content }, i) => {
    const kind = `${tag} ${Object.keys(attributes)}`;
    let child = parent.children[i];
    if (drawn.get(child)?.kind !== kind) {
      const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
      if (child) child.replaceWith(made);
      else parent.append(made);
      drawn.set((child = made), { kind, attributes: {} });
    }
    const last = drawn.get(child).attributes;
    for (const [name, given] of Object.entries(attributes)) {
      const value = typeof given === "number" ? halves(given) : given;
      if (last[name] !== value) child.setAttribute(name, (last[name] = value));
    }
    if (typeof content === "string") setText(child, content);
    else patch(child, content);
  });
  while (parent.children.length > shapes.length) parent.lastChild.remove();
}

const label = (x, y, text, more) => shape("text", { x, y, "dominant-baseline": "middle", ...more }, text);
const scale = (from, to, start, end) => (value) => start + ((value - from) / (to - from)) * (end - start);
const roundStep = (least, steps) => steps.find((step) => step >= least) ?? steps.at(-1);

function niceStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return roundStep(least, [power, 2 * power, 5 * power, 10 * power]);
}

function plotArea(frame, right = MARGIN.right) {
  const { width, height } = sizes.get(frame);
  return { left: MARGIN.left, right: Math.max(width - right, MARGIN.left + 1), top: MARGIN.top, bottom: height - MARGIN.bottom };
}

function gridLines(area, y, values, spell) {
  return values.flatMap((value) => [
    shape("line", { class: "grid", x1: area.left, x2: area.right, y1: y(value), y2: y(value) }),
    label(area.left - 6, y(value), spell(value), { "text-anchor": "end" }),
  ]);
}

function multiples(step, from, to) {
  const first = Math.ceil(from / step);
  return Array.from({ length: Math.floor(to / step) - first + 1 }, (_, i) => (first + i) * step);
}

function show(frame, description, shapes) {
  patch(frame, [shape("svg", { role: "img", "aria-label": description }, shapes)]);
}

/** A line through these places, with none in the middle of a level stretch. */
function polyline(places) {
  const rounded = places.map((place) => place.map(halves));
  return rounded.filter(([, y], i) => y !== rounded[i - 1]?.[1] || y !== rounded[i + 1]?.[1]).join("L");
}

export function drawRf(frame, points, algorithm, rf, hashingRf) {
  const area = plotArea(frame);
  const now = points.at(-1)?.seconds ?? 0;
  const span = Math.max(now - (points[0]?.seconds ?? 0), SHORTEST_SECONDS);
  const highest = Math.max(1.5, rf, hashingRf, ...points.flatMap((point) => [point.rf, point.hashing_rf])) * 1.06;
  const x = scale(now - span, now, area.left, area.right);
  const y = scale(1, highest, area.bottom, area.top);

  const step = niceStep((highest - 1) / 5);
  const shapes = gridLines(area, y, [1, ...multiples(step, 1 + step * 0.4, highest)], short);
  const tick = roundStep((span * 90) / (area.right - area.left), [5, 10, 20, 30, 60, 120, 300, 600]);
  for (const ago of multiples(tick, 0, span)) {
    const text = ago ? `−${tick % 60 ? `${ago} s` : `${ago / 60} min`}` : "now";
    shapes.push(label(x(now - ago), area.bottom + 14, text, { "text-anchor": "middle" }));
  }
  for (const [field, kind, latest] of [["hashing_rf", "hashing", hashingRf], ["rf", "ours", rf]]) {
    const places = points.filter((point) => point[field]).map((point) => [x(point.seconds), y(point[field])]);
    if (latest) shapes.push(shape("path", { class: kind, d: `M${polyline([...places, [x(now), y(latest)]])}` }));
  }
  if (rf) shapes.push(label(area.right + 8, y(rf), `${rf.toFixed(2)} here`, { class: "ours" }));
  if (hashingRf) {
    const clear = Math.abs(y(hashingRf) - y(rf)) >= LABEL_HEIGHT;
    const place = clear ? y(hashingRf) : y(rf) + (y(rf) < area.top + LABEL_HEIGHT ? LABEL_HEIGHT : -LABEL_HEIGHT);
    shapes.push(label(area.right + 8, place, `${hashingRf.toFixed(hashingRf < 10 ? 2 : 1)} hashing`));
  }
  show(frame, `The replication factor of ${algorithm} and of hashing over the last ${duration(span)}`, shapes);
}

export function drawLoads(frame, loads, cap) {
  const area = plotArea(frame, 34);
  const highest = Math.max(cap, ...loads, 1);
  const y = scale(0, highest, area.bottom, area.top);
  const pitch = (area.right - area.left) / loads.length;
  const crowded = pitch < 6; // bars this thin would be a glare of colours, in which no height can be read
  const width = crowded ? pitch : Math.min(pitch * 0.76, 64);
  const middle = (part) => area.left + (part + 0.5) * pitch;

  const shapes = gridLines(area, y, multiples(Math.max(niceStep(highest / 4), 1), 0, highest), short);
  loads.forEach((load, part) => {
    const bar = { x: middle(part) - width / 2, y: y(load), width, "shape-rendering": "crispEdges" };
    const title = shape("title", {}, `Part ${part}: ${count(load)} edges`);
    shapes.push(shape("rect", { ...bar, height: area.bottom - y(load), fill: colourOf(crowded ? 0 : part) }, [title]));
    if (cap && load > cap) shapes.push(shape("rect", { ...bar, height: y(cap) - y(load), class: "over" }));
  });
  const every = 2 ** Math.max(0, Math.ceil(Math.log2((loads.length > 100 ? 40 : 22) / pitch)));
  for (const part of multiples(every, 0, loads.length - 1)) {
    shapes.push(label(middle(part), area.bottom + 14, `${part}`, { "text-anchor": "middle" }));
  }
  if (cap) {
    shapes.push(shape("line", { class: "cap", x1: area.left, x2: area.right, y1: y(cap), y2: y(cap) }));
    shapes.push(label(area.right + 8, y(cap), "cap", { class: "cap" }));
  }
  show(frame, `The edges on each of ${loads.length} parts${cap ? `, against the cap of ${count(cap)}` : ""}`, shapes);
}

export function drawSpark(frame, points, field) {
  const values = points.slice(-SPARK_POINTS).map((point) => point[field] ?? 0);
  const { width, height } = sizes.get(frame);
  const x = scale(values.length - SPARK_POINTS, values.length - 1, 0, width);
  const y = scale(0, Math.max(...values, 1), height, 2);
  const outline = polyline([[x(0), height], ...values.map((value, i) => [x(i), y(value)]), [width, height]]);
  show(frame, "The last minute", values.some(Boolean) ? [shape("path", { class: "spark", d: `M${outline}Z` })] : []);
}
