// The space-time diagram, and each violation's picture. The data's form is in diagram.rs.
"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const GUTTER = 44;
const TOP = 30;

// Text only ever enters the page as text nodes.
function add(parent, tag, attributes = {}, text = null) {
  const isSvg = tag === "svg" || parent instanceof SVGElement;
  const child = isSvg ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) child.setAttribute(name, value);
  if (text !== null) child.textContent = text;
  return parent.appendChild(child);
}

const clamp = (value, least, most) => Math.max(least, Math.min(most, value));
const seconds = (ns, decimals = 6) => `${(decimals === 6 ? Math.floor(ns / 1e3) / 1e6 : ns / 1e9).toFixed(decimals)} s`;
const path = (points) => points.map(([x, y], index) => `${index ? "L" : "M"}${x.toFixed(1)} ${y.toFixed(1)}`).join("");

function roundStep(rough) {
  const unit = 10 ** Math.floor(Math.log10(rough));
  return [1, 2, 5, 10].map((step) => step * unit).find((step) => step >= rough);
}

function arrow(parent, [x1, y1], [x2, y2], classes, gap) {
  const angle = Math.atan2(y2 - y1, x2 - x1);
  const back = (length, turn) => [x2 - gap * Math.cos(angle) - length * Math.cos(angle + turn), y2 - gap * Math.sin(angle) - length * Math.sin(angle + turn)];
  add(parent, "path", { class: `message ${classes}`, d: path([[x1, y1], back(0, 0)]) + path([back(6, 0.4), back(0, 0), back(6, -0.4)]) });
}

// Links each event to the one before it at its node, to its send, and to the event that ends what it begins.
function parse(rows) {
  const events = rows.map(([node, seq, ns, clock, role, words, tie, sentNs]) => ({ id: `n${node}:${seq}`, node, ns, clock, role, words, tie, sentNs }));
  const [byId, open, latest] = [new Map(events.map((event) => [event.id, event])), new Map(), []];
  for (const event of events) {
    event.previous = latest[event.node];
    latest[event.node] = event;
    if (event.sentNs !== null) event.send = byId.get(event.tie);
    if (event.role === "grant" || event.role === "invoke") open.set(event.tie, event);
    if ((event.role === "release" || event.role === "complete") && open.has(event.tie)) open.get(event.tie).end = event;
  }
  return events;
}

// Events are in causal order, so one pass each way finds all that is connected.
function relate(events, chosen) {
  for (const event of events) event.relation = !chosen ? "" : event === chosen ? "chosen" : "concurrent";
  const causes = (event) => [event.previous, event.send].filter(Boolean);
  for (const event of events) {
    if (causes(event).some((cause) => cause === chosen || cause.relation === "future")) event.relation = "future";
  }
  for (const event of [...events].reverse()) {
    if (event === chosen || event.relation === "past") causes(event).forEach((cause) => (cause.relation = "past"));
  }
}

// The few events that matter, evenly spaced in the order that they happened.
function drawPicture(section, picture, reveal) {
  const events = parse(picture.events);
  const nodes = [...new Set(events.map((event) => event.node))].sort((a, b) => a - b);
  const holder = add(section, "div", { class: "scroll" });
  const svg = add(holder, "svg", { role: "img", "aria-label": "The events of the violation" });
  const draw = () => {
    const step = Math.max(38, (holder.clientWidth - GUTTER - 16) / events.length);
    const [width, height] = [GUTTER + 8 + step * events.length, nodes.length * 68 + 8];
    const at = (event) => [GUTTER + step * (events.indexOf(event) + 0.5), 46 + 68 * nodes.indexOf(event.node)];
    svg.replaceChildren();
    Object.assign(svg.style, { width: `${width}px`, height: `${height}px` });
    const spans = events.filter((event) => event.role === "grant" || (event.role === "invoke" && event.end));
    const reach = (event) => (event.end ? at(event.end)[0] : width);
    const [first, second] = spans;
    if (second && second.role === "grant" && picture.check === "mutual-exclusion" && reach(first) > at(second)[0]) {
      add(svg, "rect", { class: "overlap", x: at(second)[0], width: Math.min(reach(first), reach(second)) - at(second)[0], y: 0, height });
    }
    for (const event of spans) {
      const [x, y] = at(event);
      add(svg, "rect", { class: event.role === "grant" ? "hold" : "span", x, y: y - 7, width: reach(event) - x, height: 14, rx: 3 });
    }
    nodes.forEach((node, row) => {
      add(svg, "path", { class: "process", d: path([[GUTTER - 6, 46 + 68 * row], [width, 46 + 68 * row]]) });
      add(svg, "text", { class: "node", x: 2, y: 51 + 68 * row }, `n${node}`);
    });
    events.filter((event) => event.send).forEach((event) => arrow(svg, at(event.send), at(event), "strong", 12));
    events.forEach((event, index) => {
      const [x, y] = at(event);
      const room = Math.floor(step / 7.5);
      add(svg, "circle", { class: "badge", cx: x, cy: y, r: 10 });
      add(svg, "text", { class: "number", x, y: y + 4 }, index + 1);
      if (room > 11) add(svg, "text", { class: "words", x, y: y - 18 }, event.words.length > room ? `${event.words.slice(0, room - 1)}…` : event.words);
    });
  };
  new ResizeObserver(() => requestAnimationFrame(draw)).observe(holder);
  draw();
  const list = add(section, "ol");
  for (const event of events) {
    add(add(list, "li", {}, `n${event.node} ${event.words} `), "small", {}, `${event.id}, at ${seconds(event.ns)}, stamped ${event.clock}`);
  }
  add(section, "button", {}, "Show it in the whole diagram").onclick = () => reveal(picture.witness, true);
}

class Diagram {
  constructor() {
    [this.canvas, this.overview, this.menu] = ["canvas", "overview", "window"].map((id) => document.getElementById(id));
    this.row = clamp(420 / data.nodes, 22, 72);
    this.height = TOP + this.row * data.nodes + 30;
    this.canvas.style.height = `${this.height}px`;
    this.witnesses = new Set(data.pictures.flatMap((picture) => picture.witness));
    // 0 is true time, and 1 is logical time.
    this.straight = 0;
    this.open(0);
    this.listen();
    new ResizeObserver(() => this.redraw()).observe(this.canvas);
  }

  // Each event gets a place from 0 to 1 on both axes.
  open(index) {
    const chosen = data.windows[index];
    const events = parse([...chosen.held, ...chosen.events]);
    this.menu.selectedIndex = index;
    [this.held, this.events] = [events.slice(0, chosen.held.length), events.slice(chosen.held.length)];
    this.events.filter((event) => this.held.includes(event.previous)).forEach((event) => (event.previous = undefined));
    [this.fromNs, this.spanNs] = [chosen.from_ns, Math.max(chosen.to_ns - chosen.from_ns, 1000)];
    this.clocks = [...new Set(this.events.map((event) => event.clock))].sort((a, b) => a - b);
    const ranks = new Map(this.clocks.map((clock, rank) => [clock, rank]));
    this.events.forEach((event) => Object.assign(event, { rank: ranks.get(event.clock), real: this.real(event.ns) }));
    this.lines = Array.from({ length: data.nodes }, (_, node) => this.events.filter((event) => event.node === node));
    this.choose(null);
    this.frame(this.events.slice(0, Math.max(30, this.canvas.clientWidth / 9)));
  }

  real(ns) { return (ns - this.fromNs) / this.spanNs; }
  logical(rank) { return rank / Math.max(this.clocks.length - 1, 1); }
  place(event) { return event.real + (this.logical(event.rank) - event.real) * this.straight; }
  x(place) { return GUTTER + ((place - this.view[0]) / (this.view[1] - this.view[0])) * (this.canvas.clientWidth - GUTTER); }
  y(node) { return TOP + this.row * (node + 0.5); }
  at(event) { return [this.x(this.place(event)), this.y(event.node)]; }
  visible() { return this.events.filter((event) => this.place(event) >= this.view[0] && this.place(event) <= this.view[1]); }

  around(events, margin = 0.04) {
    const places = events.map((event) => this.place(event));
    const [least, most] = [Math.min(...places), Math.max(...places)];
    const room = Math.max((most - least) * margin, most === least ? 0.01 : 0);
    return [least - room, most + room];
  }

  frame(events, margin) { this.look(...this.around(events, margin)); }

  look(from, to) {
    const width = clamp(to - from, 1e-7, 1.2);
    const start = clamp(from, -0.1, 1.1 - width);
    this.view = [start, start + width];
    this.redraw();
  }

  zoom(factor, share = 0.5) {
    const [width, fixed] = [this.view[1] - this.view[0], this.view[0] + (this.view[1] - this.view[0]) * share];
    this.look(fixed - width * factor * share, fixed + width * factor * (1 - share));
  }

  pan(pixels) {
    const shift = (pixels / (this.canvas.clientWidth - GUTTER)) * (this.view[1] - this.view[0]);
    this.look(this.view[0] + shift, this.view[1] + shift);
  }

  // The same events stay in view while the tick lines straighten.
  straighten(goal) {
    const [kept, start, began] = [this.visible(), this.straight, performance.now()];
    const length = matchMedia("(prefers-reduced-motion: reduce)").matches ? 1 : 400;
    document.getElementById("true-time").setAttribute("aria-pressed", goal === 0);
    document.getElementById("logical-time").setAttribute("aria-pressed", goal === 1);
    const step = () => {
      const done = Math.min((performance.now() - began) / length, 1);
      this.straight = done === 1 ? goal : start + (goal - start) * done * (2 - done);
      this.frame(kept.length ? kept : this.events);
      if (done < 1) requestAnimationFrame(step);
    };
    step();
  }

  choose(event) {
    this.chosen = event;
    relate(this.events, event);
    const note = document.getElementById("chosen");
    const count = (relation) => this.events.filter((other) => other.relation === relation).length.toLocaleString("en");
    note.replaceChildren();
    if (event) {
      add(note, "b", {}, `${event.id} ${event.words}`);
      note.append(`, at ${seconds(event.ns)}, stamped ${event.clock}.`);
      add(note, "small", {}, `Of the events here, ${count("past")} happened before it, ${count("future")} after it, and ${count("concurrent")} are concurrent with it.`);
    } else {
      add(note, "small", {}, "Choose an event to shade its past and its future. Drag to pan; pinch, or scroll with Ctrl, to zoom.");
    }
    this.redraw();
  }

  reveal(ids, scroll) {
    const has = (candidate) => candidate.events.some(([node, seq]) => `n${node}:${seq}` === ids.at(-1));
    this.open(Math.max(data.windows.findIndex(has), 0));
    const found = this.events.filter((event) => ids.includes(event.id));
    const first = this.events.indexOf(found[0]);
    this.frame([...found, ...this.events.slice(Math.max(first - 12, 0), first + 12)], 0.15);
    if (scroll) document.getElementById("diagram").scrollIntoView();
  }

  redraw() {
    if (!this.isStale) requestAnimationFrame(() => this.draw());
    this.isStale = true;
  }

  draw() {
    this.isStale = false;
    this.canvas.replaceChildren();
    this.width = this.canvas.clientWidth;
    const shown = this.visible();
    this.drawAxis();
    this.drawCones();
    this.drawTicks(shown);
    this.drawProcesses();
    this.drawMessages(shown.length);
    this.drawEvents(shown);
    add(this.canvas, "rect", { class: "gutter", width: GUTTER - 4, height: this.height });
    this.lines.forEach((_, node) => add(this.canvas, "text", { class: "node", x: 8, y: this.y(node) + 5 }, `n${node}`));
    this.drawOverview();
  }

  band(from, to, attributes) {
    const [left, right] = [from, to].map((x) => clamp(x, -10, this.width + 10));
    if (left < this.width && right > 0) add(this.canvas, "rect", { x: left, width: Math.max(right - left, 2), ...attributes });
  }

  drawAxis() {
    if (this.straight === 1) add(this.canvas, "text", { class: "middle", x: this.width / 2, y: this.height - 9 }, "logical time");
    if (this.straight !== 0) return;
    for (const [from, to, words] of data.faults) {
      const [left, right] = [from, to].map((ns) => this.x(this.real(ns)));
      this.band(left, right, { class: "fault", y: 0, height: this.height - 26 });
      if (right > GUTTER && left < this.width) add(this.canvas, "text", { x: Math.max(left, GUTTER) + 4, y: this.height - 32 }, words);
    }
    const [from, to] = this.view.map((place) => this.fromNs + place * this.spanNs);
    const step = roundStep(((to - from) * 110) / this.width);
    for (let ns = Math.max(Math.ceil(from / step), 0) * step; ns < to; ns += step) {
      const x = this.x(this.real(ns));
      add(this.canvas, "path", { class: "axis", d: path([[x, this.height - 28], [x, this.height - 22]]) });
      add(this.canvas, "text", { class: "middle", x, y: this.height - 9 }, seconds(ns, clamp(9 - Math.floor(Math.log10(step)), 0, 9)));
    }
  }

  drawCones() {
    if (!this.chosen) return;
    const edge = (relation, side, pick) => {
      const bounds = this.lines.map((line) => pick(line.filter((event) => event.relation === relation || event === this.chosen)));
      const corners = bounds.map((event, node) => [event ? clamp(this.at(event)[0], -1e5, 1e5) : side, this.y(node)]);
      const outline = [[side, TOP], [corners[0][0], TOP], ...corners, [corners.at(-1)[0], this.height - 30], [side, this.height - 30]];
      add(this.canvas, "path", { class: `cone ${relation}`, d: `${path(outline)}Z` });
    };
    edge("past", Math.min(this.x(-0.1), -10), (events) => events.at(-1));
    edge("future", Math.max(this.x(1.1), this.width + 10), (events) => events[0]);
  }

  // A tick line joins the moments at which the clocks passed one value, so every message crosses at least one.
  drawTicks(shown) {
    if (!shown.length) return;
    const ranks = shown.map((event) => event.rank).sort((a, b) => a - b);
    const [least, most] = [ranks[Math.floor(ranks.length / 50)], ranks.at(-1)];
    const step = roundStep(Math.max(((most - least) * 70) / this.width, 1));
    let labelled = -Infinity;
    for (let rank = least + ((step - (this.clocks[least] % step)) % step); rank <= most; rank += step) {
      const corners = this.lines.flatMap((line, node) => {
        const after = line.find((event) => event.rank >= rank);
        const before = after?.previous;
        if (!before && this.straight < 1) return [];
        const real = before ? before.real + ((after.real - before.real) * (rank - 0.5 - before.rank)) / (after.rank - before.rank) : 0;
        return [[this.x(real + (this.logical(rank - 0.5) - real) * this.straight), this.y(node)]];
      });
      if (!corners.length) continue;
      const label = String(this.clocks[rank]);
      add(this.canvas, "path", { class: "tick", d: path([[corners[0][0], 22], ...corners, [corners.at(-1)[0], corners.at(-1)[1] + this.row / 3]]) });
      if (corners[0][0] > labelled + 56) add(this.canvas, "text", { class: "middle", x: (labelled = corners[0][0]), y: 16 }, label.length > 7 ? `…${label.slice(-6)}` : label);
    }
  }

  drawProcesses() {
    for (const grant of [...this.held, ...this.events.filter((event) => event.role === "grant")]) {
      const [from, to] = [grant.rank === undefined ? -10 : this.at(grant)[0], grant.end ? this.at(grant.end)[0] : this.x(1.1)];
      this.band(from, to, { class: "hold", y: this.y(grant.node) - 8, height: 16, rx: 3 });
    }
    this.lines.forEach((_, node) => add(this.canvas, "path", { class: "process", d: path([[0, this.y(node)], [this.width, this.y(node)]]) }));
    const cuts = new Map();
    this.lines.flat().filter((event) => event.role === "cut").forEach((event) => cuts.set(event.tie, [...(cuts.get(event.tie) ?? []), this.at(event)]));
    for (const corners of cuts.values()) {
      add(this.canvas, "path", { class: "cut-line", d: path(corners.flatMap(([x, y]) => [[x, y - 10], [x, y + 10]])) });
    }
  }

  drawMessages(crowd) {
    const group = add(this.canvas, "g", { opacity: clamp((this.width * 0.4) / Math.max(crowd, 1), 0.25, 1) });
    for (const event of this.events.filter((receipt) => receipt.sentNs !== null)) {
      const outside = [this.x(this.real(event.sentNs) * (1 - this.straight) - 0.02 * this.straight), this.y(parseInt(event.tie.slice(1)))];
      const [from, to] = [event.send ? this.at(event.send) : outside, this.at(event)];
      if (Math.max(from[0], to[0]) < 0 || Math.min(from[0], to[0]) > this.width) continue;
      const isPast = event.relation === "past" || event === this.chosen;
      const isFuture = event.send && (event.send.relation === "future" || event.send === this.chosen);
      arrow(group, from, to, `${event.role} ${isPast ? "past" : isFuture ? "future" : ""}`, 4);
    }
  }

  drawEvents(shown) {
    const radius = clamp(this.width / Math.max(shown.length / data.nodes, 1) / 4, 2, 4);
    for (const event of shown) {
      const [cx, cy] = this.at(event);
      const dot = add(this.canvas, "circle", { class: `event ${event.role} ${event.relation}`, "data-event": event.id, cx, cy, r: radius });
      add(dot, "title", {}, `${event.id} ${event.words}`);
    }
    for (const event of shown.filter((marked) => marked === this.chosen || this.witnesses.has(marked.id))) {
      const [cx, cy] = this.at(event);
      add(this.canvas, "circle", { class: event === this.chosen ? "ring" : "ring witness", cx, cy, r: 9 });
    }
  }

  drawOverview() {
    const counts = Array(Math.ceil(this.width / 4)).fill(0);
    const x = (place) => ((place + 0.1) / 1.2) * this.width;
    this.events.forEach((event) => counts[Math.floor(x(this.place(event)) / 4)]++);
    const most = Math.max(...counts);
    this.overview.replaceChildren();
    add(this.overview, "path", { class: "density", d: counts.map((count, bin) => `M${bin * 4} 24h3v${-Math.ceil((22 * count) / most)}h-3z`).join("") });
    add(this.overview, "rect", { class: "view", x: x(this.view[0]), width: Math.max(x(this.view[1]) - x(this.view[0]), 2), y: 0.5, height: 25, rx: 3 });
  }

  listen() {
    const click = (id, action) => (document.getElementById(id).onclick = action);
    click("true-time", () => this.straighten(0));
    click("logical-time", () => this.straighten(1));
    click("zoom-in", () => this.zoom(0.5));
    click("zoom-out", () => this.zoom(2));
    click("fit", () => this.frame(this.events));
    this.menu.onchange = () => this.open(this.menu.selectedIndex);
    this.overview.onpointerdown = this.overview.onpointermove = (pointer) => {
      const [middle, half] = [((pointer.clientX - this.overview.getBoundingClientRect().left) / this.width) * 1.2 - 0.1, (this.view[1] - this.view[0]) / 2];
      if (pointer.buttons) this.look(middle - half, middle + half);
    };
    this.canvas.onkeydown = (key) => this.handleKey(key);
    this.canvas.addEventListener("wheel", (wheel) => this.handleWheel(wheel), { passive: false });
    this.listenToPointers();
  }

  local(pointer) {
    const box = this.canvas.getBoundingClientRect();
    return [pointer.clientX - box.left - this.canvas.clientLeft, pointer.clientY - box.top - this.canvas.clientTop];
  }

  handleWheel(wheel) {
    const zooms = wheel.ctrlKey || wheel.metaKey;
    if (!zooms && Math.abs(wheel.deltaX) <= Math.abs(wheel.deltaY)) return;
    wheel.preventDefault();
    if (zooms) this.zoom(Math.exp(clamp(wheel.deltaY, -40, 40) / 100), (this.local(wheel)[0] - GUTTER) / (this.width - GUTTER));
    else this.pan(wheel.deltaX);
  }

  handleKey(key) {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[key.key];
    const factor = { "+": 0.5, "=": 0.5, "-": 2 }[key.key];
    if (step) {
      this.choose((this.chosen ? this.events[this.events.indexOf(this.chosen) + step] : this.visible()[0]) ?? this.chosen);
      const x = this.chosen ? this.at(this.chosen)[0] : GUTTER;
      if (x < GUTTER || x > this.width) this.pan(x - this.width / 2);
    } else if (factor && !key.ctrlKey && !key.metaKey) this.zoom(factor);
    else if (key.key === "Escape") this.choose(null);
    else return;
    key.preventDefault();
  }

  listenToPointers() {
    const down = new Map();
    let travelled = 0;
    this.canvas.onpointerdown = (pointer) => {
      this.canvas.setPointerCapture(pointer.pointerId);
      travelled = down.size ? Infinity : 0;
      down.set(pointer.pointerId, this.local(pointer)[0]);
    };
    this.canvas.onpointermove = (pointer) => {
      if (!down.has(pointer.pointerId)) return;
      const [was, x] = [down.get(pointer.pointerId), this.local(pointer)[0]];
      const other = [...down].find(([id]) => id !== pointer.pointerId)?.[1];
      down.set(pointer.pointerId, x);
      travelled += Math.abs(x - was);
      if (other === undefined) this.pan(was - x);
      else this.zoom(Math.max(Math.abs(was - other), 20) / Math.max(Math.abs(x - other), 20), (other - GUTTER) / (this.width - GUTTER));
    };
    this.canvas.onpointercancel = (pointer) => down.delete(pointer.pointerId);
    this.canvas.onpointerup = (pointer) => {
      if (!down.delete(pointer.pointerId) || travelled > 4) return;
      const [x, y] = this.local(pointer);
      const distance = (event) => Math.hypot(this.at(event)[0] - x, this.at(event)[1] - y);
      const near = this.visible().filter((event) => distance(event) < 20).sort((a, b) => distance(a) - distance(b));
      // Events of one instant lie on top of each other, and repeated clicks go through them.
      const stack = near.filter((event) => distance(event) < distance(near[0]) + 0.5);
      this.choose(stack[stack.indexOf(this.chosen) + 1] ?? null);
    };
  }
}

const diagram = data.windows.length ? new Diagram() : null;
for (const picture of data.pictures) drawPicture(document.getElementById(picture.check), picture, (ids, scroll) => diagram.reveal(ids, scroll));
if (data.pictures.length) diagram.reveal(data.pictures[0].witness, false);
