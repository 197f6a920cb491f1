// Draws the space-time diagram, and a picture of each violation. report/diagram.rs defines the form of the data.
"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
// The gutter is the strip on the left that holds the names of the nodes.
const GUTTER_PX = 44;
const TOP_MARGIN_PX = 30;
const PICTURE_ROW_PX = 68;

// Adds an element to `parent`, and returns it. Text only ever enters the page as text nodes, so it cannot be markup.
function add(parent, tag, attributes = {}, text = null) {
  const isSvg = tag === "svg" || parent instanceof SVGElement;
  const child = isSvg ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) child.setAttribute(name, value);
  if (text !== null) child.textContent = text;
  return parent.appendChild(child);
}

function clamp(value, min, max) {
  return Math.max(min, Math.min(max, value));
}

// With the default of six decimals, the time is rounded down to a whole microsecond.
function formatSeconds(ns, decimals = 6) {
  const seconds = decimals === 6 ? Math.floor(ns / 1e3) / 1e6 : ns / 1e9;
  return `${seconds.toFixed(decimals)} s`;
}

// Returns the SVG path data for a line through these points.
function pathThrough(points) {
  return points.map(([x, y], index) => `${index ? "L" : "M"}${x.toFixed(1)} ${y.toFixed(1)}`).join("");
}

// Rounds a step up to 1, 2 or 5 times a power of ten.
function roundStep(rough) {
  const unit = 10 ** Math.floor(Math.log10(rough));
  return [1, 2, 5, 10].map((factor) => factor * unit).find((step) => step >= rough);
}

// Draws an arrow whose tip stops `gap` pixels short of the second point.
function drawArrow(parent, [x1, y1], [x2, y2], classes, gap) {
  const angle = Math.atan2(y2 - y1, x2 - x1);
  const tip = [x2 - gap * Math.cos(angle), y2 - gap * Math.sin(angle)];
  const barb = (turn) => [tip[0] - 6 * Math.cos(angle + turn), tip[1] - 6 * Math.sin(angle + turn)];
  const shaft = pathThrough([[x1, y1], tip]);
  const head = pathThrough([barb(0.4), tip, barb(-0.4)]);
  add(parent, "path", { class: `message ${classes}`, d: shaft + head });
}

// Turns the arrays that report/dot.rs writes into objects, and links them. `previous` is the event before at the same
// node, `send` is the send of a receipt, and `end` is the event that ends a grant or an operation.
function parseEvents(rows) {
  const events = rows.map(([node, seq, ns, clock, role, description, reference, sentNs]) => {
    return { id: `n${node}:${seq}`, node, ns, clock, role, description, reference, sentNs };
  });
  const byId = new Map(events.map((event) => [event.id, event]));
  const beginnings = new Map();
  const latestAtNode = [];
  for (const event of events) {
    event.previous = latestAtNode[event.node];
    latestAtNode[event.node] = event;
    if (event.sentNs !== null) event.send = byId.get(event.reference);
    if (event.role === "grant" || event.role === "invoke") beginnings.set(event.reference, event);
    const isEnd = event.role === "release" || event.role === "complete";
    if (isEnd && beginnings.has(event.reference)) beginnings.get(event.reference).end = event;
  }
  return events;
}

// Sets each event's `relation` to the chosen event: "past", "future", "concurrent" or "chosen". The events are in
// causal order, so one pass forwards finds the future and one pass backwards finds the past.
function markRelations(events, chosen) {
  for (const event of events) event.relation = chosen ? "concurrent" : "";
  if (!chosen) return;
  chosen.relation = "chosen";
  const causes = (event) => [event.previous, event.send].filter(Boolean);
  for (const event of events) {
    if (causes(event).some((cause) => cause === chosen || cause.relation === "future")) event.relation = "future";
  }
  for (const event of [...events].reverse()) {
    if (event !== chosen && event.relation !== "past") continue;
    for (const cause of causes(event)) cause.relation = "past";
  }
}

// A picture shows the few events of one violation, evenly spaced in the order in which they happened.
class Picture {
  constructor(section, picture) {
    this.check = picture.check;
    this.events = parseEvents(picture.events);
    this.nodes = [...new Set(this.events.map((event) => event.node))].sort((a, b) => a - b);
    this.container = add(section, "div", { class: "scroll" });
    this.svg = add(this.container, "svg", { role: "img", "aria-label": "The events of the violation" });
    new ResizeObserver(() => requestAnimationFrame(() => this.draw())).observe(this.container);
    this.draw();
    const list = add(section, "ol");
    for (const event of this.events) {
      const item = add(list, "li", {}, `n${event.node} ${event.description} `);
      add(item, "small", {}, `${event.id}, at ${formatSeconds(event.ns)}, stamped ${event.clock}`);
    }
  }

  x(event) { return GUTTER_PX + this.step * (this.events.indexOf(event) + 0.5); }
  y(node) { return 46 + PICTURE_ROW_PX * this.nodes.indexOf(node); }
  point(event) { return [this.x(event), this.y(event.node)]; }

  draw() {
    this.step = Math.max(38, (this.container.clientWidth - GUTTER_PX - 16) / this.events.length);
    this.width = GUTTER_PX + 8 + this.step * this.events.length;
    this.height = this.nodes.length * PICTURE_ROW_PX + 8;
    this.svg.replaceChildren();
    this.svg.style.width = `${this.width}px`;
    this.svg.style.height = `${this.height}px`;
    this.drawBars();
    for (const node of this.nodes) {
      const y = this.y(node);
      add(this.svg, "path", { class: "process", d: pathThrough([[GUTTER_PX - 6, y], [this.width, y]]) });
      add(this.svg, "text", { class: "node", x: 2, y: y + 5 }, `n${node}`);
    }
    for (const event of this.events) {
      if (event.send) drawArrow(this.svg, this.point(event.send), this.point(event), "strong", 12);
    }
    this.drawBadges();
  }

  // Draws a bar for each critical section and each finished operation, and shades the time when a lock had two holders.
  drawBars() {
    const bars = this.events.filter((event) => event.role === "grant" || (event.role === "invoke" && event.end));
    const endX = (event) => (event.end ? this.x(event.end) : this.width);
    const [first, second] = bars;
    if (this.check === "mutual-exclusion" && second?.role === "grant" && endX(first) > this.x(second)) {
      const x = this.x(second);
      const width = Math.min(endX(first), endX(second)) - x;
      add(this.svg, "rect", { class: "overlap", x, width, y: 0, height: this.height });
    }
    for (const event of bars) {
      const [x, y] = this.point(event);
      const kind = event.role === "grant" ? "hold" : "span";
      add(this.svg, "rect", { class: kind, x, y: y - 7, width: endX(event) - x, height: 14, rx: 3 });
    }
  }

  // Draws each event as a numbered circle, with its description above it if there is room.
  drawBadges() {
    const maxChars = Math.floor(this.step / 7.5);
    for (const [index, event] of this.events.entries()) {
      const [x, y] = this.point(event);
      add(this.svg, "circle", { class: "badge", cx: x, cy: y, r: 10 });
      add(this.svg, "text", { class: "number", x, y: y + 4 }, index + 1);
      if (maxChars <= 11) continue;
      const text = event.description;
      const shortened = text.length > maxChars ? `${text.slice(0, maxChars - 1)}…` : text;
      add(this.svg, "text", { class: "words", x, y: y - 18 }, shortened);
    }
  }
}

// The diagram shows one window of the run. A "position" is a horizontal place in that window, from 0 at its start to 1
// at its end. Each event has one position in true time and another in logical time.
class Diagram {
  constructor() {
    this.canvas = document.getElementById("canvas");
    this.overview = document.getElementById("overview");
    this.menu = document.getElementById("window");
    this.rowHeight = clamp(420 / data.nodes, 22, 72);
    this.height = TOP_MARGIN_PX + this.rowHeight * data.nodes + 30;
    this.canvas.style.height = `${this.height}px`;
    this.witnessIds = new Set(data.pictures.flatMap((picture) => picture.witness));
    // This is 0 in true time, and 1 in logical time, where the tick lines are straight. It is between the two while the
    // axis is changing.
    this.straight = 0;
    this.openWindow(0);
    this.listen();
    new ResizeObserver(() => this.redraw()).observe(this.canvas);
  }

  openWindow(index) {
    const { held, events, from_ns, to_ns } = data.windows[index];
    const parsed = parseEvents([...held, ...events]);
    this.menu.selectedIndex = index;
    this.heldGrants = parsed.slice(0, held.length);
    this.events = parsed.slice(held.length);
    this.fromNs = from_ns;
    this.lengthNs = Math.max(to_ns - from_ns, 1000);
    // Logical time spaces the distinct timestamps evenly. An event's rank is the index of its timestamp among them.
    this.timestamps = [...new Set(this.events.map((event) => event.clock))].sort((a, b) => a - b);
    const ranks = new Map(this.timestamps.map((clock, rank) => [clock, rank]));
    for (const event of this.events) {
      // A grant from before the window has no position, so nothing may be drawn from it.
      if (this.heldGrants.includes(event.previous)) event.previous = undefined;
      event.rank = ranks.get(event.clock);
      event.truePosition = this.truePosition(event.ns);
    }
    this.eventsByNode = Array.from({ length: data.nodes }, () => []);
    for (const event of this.events) this.eventsByNode[event.node].push(event);
    this.choose(null);
    this.fit(this.events.slice(0, Math.max(30, this.canvas.clientWidth / 9)));
  }

  truePosition(ns) { return (ns - this.fromNs) / this.lengthNs; }
  logicalPosition(rank) { return rank / Math.max(this.timestamps.length - 1, 1); }
  blend(truePosition, logicalPosition) { return truePosition + (logicalPosition - truePosition) * this.straight; }
  position(event) { return this.blend(event.truePosition, this.logicalPosition(event.rank)); }
  viewWidth() { return this.viewEnd - this.viewStart; }
  plotWidthPx() { return this.canvas.clientWidth - GUTTER_PX; }
  x(position) { return GUTTER_PX + ((position - this.viewStart) / this.viewWidth()) * this.plotWidthPx(); }
  y(node) { return TOP_MARGIN_PX + this.rowHeight * (node + 0.5); }
  point(event) { return [this.x(this.position(event)), this.y(event.node)]; }

  visibleEvents() {
    return this.events.filter((event) => this.position(event) >= this.viewStart && this.position(event) <= this.viewEnd);
  }

  // Sets the view so that it shows these events, with a margin on each side that is a share of their width.
  fit(events, marginShare = 0.04) {
    const positions = events.map((event) => this.position(event));
    const min = Math.min(...positions);
    const max = Math.max(...positions);
    const margin = Math.max((max - min) * marginShare, max === min ? 0.01 : 0);
    this.setView(min - margin, max + margin);
  }

  // The view may reach a tenth of the window beyond each of its ends.
  setView(from, to) {
    const width = clamp(to - from, 1e-7, 1.2);
    this.viewStart = clamp(from, -0.1, 1.1 - width);
    this.viewEnd = this.viewStart + width;
    this.redraw();
  }

  // Multiplies the width of the view by `factor`. The point that is `share` of the way across the view stays still.
  zoom(factor, share = 0.5) {
    const anchor = this.viewStart + this.viewWidth() * share;
    const width = this.viewWidth() * factor;
    this.setView(anchor - width * share, anchor + width * (1 - share));
  }

  zoomAt(factor, x) {
    this.zoom(factor, (x - GUTTER_PX) / (this.width - GUTTER_PX));
  }

  pan(pixels) {
    const shift = (pixels / this.plotWidthPx()) * this.viewWidth();
    this.setView(this.viewStart + shift, this.viewEnd + shift);
  }

  // Moves smoothly to true time (0) or to logical time (1), and keeps the same events in view.
  changeAxis(goal) {
    const visible = this.visibleEvents();
    const start = this.straight;
    const beganMs = performance.now();
    const lengthMs = matchMedia("(prefers-reduced-motion: reduce)").matches ? 1 : 400;
    document.getElementById("true-time").setAttribute("aria-pressed", goal === 0);
    document.getElementById("logical-time").setAttribute("aria-pressed", goal === 1);
    const step = () => {
      const progress = Math.min((performance.now() - beganMs) / lengthMs, 1);
      this.straight = progress === 1 ? goal : start + (goal - start) * progress * (2 - progress);
      this.fit(visible.length ? visible : this.events);
      if (progress < 1) requestAnimationFrame(step);
    };
    step();
  }

  // Selects an event, or none, and describes it below the diagram.
  choose(event) {
    this.chosen = event;
    markRelations(this.events, event);
    const note = document.getElementById("chosen");
    const count = (relation) => this.events.filter((other) => other.relation === relation).length.toLocaleString("en");
    note.replaceChildren();
    if (event) {
      add(note, "b", {}, `${event.id} ${event.description}`);
      note.append(`, at ${formatSeconds(event.ns)}, stamped ${event.clock}.`);
      const ordered = `${count("past")} happened before it, ${count("future")} after it`;
      add(note, "small", {}, `Of the events here, ${ordered}, and ${count("concurrent")} are concurrent with it.`);
    } else {
      const help = "Choose an event to shade its past and its future. Drag to pan; pinch, or scroll with Ctrl, to zoom.";
      add(note, "small", {}, help);
    }
    this.redraw();
  }

  // Opens the window that has the last of these events, and shows them with a few of their neighbours.
  reveal(ids) {
    const hasLast = (candidate) => candidate.events.some(([node, seq]) => `n${node}:${seq}` === ids.at(-1));
    this.openWindow(Math.max(data.windows.findIndex(hasLast), 0));
    const found = this.events.filter((event) => ids.includes(event.id));
    const first = this.events.indexOf(found[0]);
    const neighbours = this.events.slice(Math.max(first - 12, 0), first + 12);
    this.fit([...found, ...neighbours], 0.15);
  }

  // Asks for one drawing at the next frame, however often it is called before then.
  redraw() {
    if (!this.isDrawPending) requestAnimationFrame(() => this.draw());
    this.isDrawPending = true;
  }

  draw() {
    this.isDrawPending = false;
    this.canvas.replaceChildren();
    this.width = this.canvas.clientWidth;
    const visible = this.visibleEvents();
    if (this.straight === 0) {
      this.drawFaults();
      this.drawTimeAxis();
    } else if (this.straight === 1) {
      add(this.canvas, "text", { class: "middle", x: this.width / 2, y: this.height - 9 }, "logical time");
    }
    if (this.chosen) {
      this.drawCone("past", Math.min(this.x(-0.1), -10));
      this.drawCone("future", Math.max(this.x(1.1), this.width + 10));
    }
    this.drawTickLines(visible);
    this.drawCriticalSections();
    this.drawNodeLines();
    this.drawCuts();
    this.drawMessages(visible.length);
    this.drawEvents(visible);
    this.drawGutter();
    this.drawOverview();
  }

  // Draws a rectangle between two x coordinates, if any of it is in view.
  drawBand(fromX, toX, attributes) {
    const left = clamp(fromX, -10, this.width + 10);
    const right = clamp(toX, -10, this.width + 10);
    if (left < this.width && right > 0) {
      add(this.canvas, "rect", { x: left, width: Math.max(right - left, 2), ...attributes });
    }
  }

  drawFaults() {
    for (const [fromNs, toNs, label] of data.faults) {
      const left = this.x(this.truePosition(fromNs));
      const right = this.x(this.truePosition(toNs));
      this.drawBand(left, right, { class: "fault", y: 0, height: this.height - 26 });
      if (right > GUTTER_PX && left < this.width) {
        add(this.canvas, "text", { x: Math.max(left, GUTTER_PX) + 4, y: this.height - 32 }, label);
      }
    }
  }

  drawTimeAxis() {
    const fromNs = this.fromNs + this.viewStart * this.lengthNs;
    const toNs = this.fromNs + this.viewEnd * this.lengthNs;
    const stepNs = roundStep(((toNs - fromNs) * 110) / this.width);
    const decimals = clamp(9 - Math.floor(Math.log10(stepNs)), 0, 9);
    for (let ns = Math.max(Math.ceil(fromNs / stepNs), 0) * stepNs; ns < toNs; ns += stepNs) {
      const x = this.x(this.truePosition(ns));
      add(this.canvas, "path", { class: "axis", d: pathThrough([[x, this.height - 28], [x, this.height - 22]]) });
      add(this.canvas, "text", { class: "middle", x, y: this.height - 9 }, formatSeconds(ns, decimals));
    }
  }

  // Shades the past or the future of the chosen event. The shading runs from `farX`, which is out of view, to the last
  // event of the past, or the first event of the future, at each node.
  drawCone(relation, farX) {
    const corners = this.eventsByNode.map((events, node) => {
      const inside = events.filter((event) => event.relation === relation || event === this.chosen);
      const edge = relation === "past" ? inside.at(-1) : inside[0];
      const x = edge ? clamp(this.x(this.position(edge)), -1e5, 1e5) : farX;
      return [x, this.y(node)];
    });
    const top = TOP_MARGIN_PX;
    const bottom = this.height - 30;
    const outline = [[farX, top], [corners[0][0], top], ...corners, [corners.at(-1)[0], bottom], [farX, bottom]];
    add(this.canvas, "path", { class: `cone ${relation}`, d: `${pathThrough(outline)}Z` });
  }

  // A tick line joins the moments at which the clocks passed one value, so every message crosses at least one.
  drawTickLines(visible) {
    if (!visible.length) return;
    const ranks = visible.map((event) => event.rank).sort((a, b) => a - b);
    // The lowest 2% are left out, so that a few events with old timestamps do not spread the lines apart.
    const minRank = ranks[Math.floor(ranks.length / 50)];
    const maxRank = ranks.at(-1);
    const step = roundStep(Math.max(((maxRank - minRank) * 70) / this.width, 1));
    const toRoundTimestamp = (step - (this.timestamps[minRank] % step)) % step;
    let lastLabelX = -Infinity;
    for (let rank = minRank + toRoundTimestamp; rank <= maxRank; rank += step) {
      const corners = this.tickLineCorners(rank);
      if (!corners.length) continue;
      const [topX] = corners[0];
      const [bottomX, bottomY] = corners.at(-1);
      const points = [[topX, 22], ...corners, [bottomX, bottomY + this.rowHeight / 3]];
      add(this.canvas, "path", { class: "tick", d: pathThrough(points) });
      if (topX > lastLabelX + 56) {
        const label = String(this.timestamps[rank]);
        const shortened = label.length > 7 ? `…${label.slice(-6)}` : label;
        add(this.canvas, "text", { class: "middle", x: topX, y: 16 }, shortened);
        lastLabelX = topX;
      }
    }
  }

  // Returns the point at which a tick line crosses each node's line, just before the timestamp that has this rank.
  tickLineCorners(rank) {
    const corners = [];
    for (const [node, events] of this.eventsByNode.entries()) {
      const after = events.find((event) => event.rank >= rank);
      const before = after?.previous;
      // In true time, the crossing is known only if the node has an event on each side of it.
      if (!before && this.straight < 1) continue;
      let truePosition = 0;
      if (before) {
        const gap = after.truePosition - before.truePosition;
        truePosition = before.truePosition + (gap * (rank - 0.5 - before.rank)) / (after.rank - before.rank);
      }
      const position = this.blend(truePosition, this.logicalPosition(rank - 0.5));
      corners.push([this.x(position), this.y(node)]);
    }
    return corners;
  }

  drawCriticalSections() {
    const grants = this.events.filter((event) => event.role === "grant");
    for (const grant of [...this.heldGrants, ...grants]) {
      const isFromBeforeWindow = grant.rank === undefined;
      const fromX = isFromBeforeWindow ? -10 : this.x(this.position(grant));
      const toX = this.x(grant.end ? this.position(grant.end) : 1.1);
      this.drawBand(fromX, toX, { class: "hold", y: this.y(grant.node) - 8, height: 16, rx: 3 });
    }
  }

  drawNodeLines() {
    for (let node = 0; node < data.nodes; node++) {
      const y = this.y(node);
      add(this.canvas, "path", { class: "process", d: pathThrough([[0, y], [this.width, y]]) });
    }
  }

  // A cut joins the events at which the nodes recorded their states for one snapshot.
  drawCuts() {
    const pointsBySnapshot = new Map();
    for (const event of this.eventsByNode.flat()) {
      if (event.role !== "cut") continue;
      if (!pointsBySnapshot.has(event.reference)) pointsBySnapshot.set(event.reference, []);
      const [x, y] = this.point(event);
      pointsBySnapshot.get(event.reference).push([x, y - 10], [x, y + 10]);
    }
    for (const points of pointsBySnapshot.values()) {
      add(this.canvas, "path", { class: "cut-line", d: pathThrough(points) });
    }
  }

  // The arrows are fainter when many events are in view.
  drawMessages(visibleCount) {
    const group = add(this.canvas, "g", { opacity: clamp((this.width * 0.4) / Math.max(visibleCount, 1), 0.25, 1) });
    for (const receipt of this.events.filter((event) => event.sentNs !== null)) {
      const from = this.sendPoint(receipt);
      const to = this.point(receipt);
      if (Math.max(from[0], to[0]) < 0 || Math.min(from[0], to[0]) > this.width) continue;
      drawArrow(group, from, to, `${receipt.role} ${this.messageRelation(receipt)}`, 4);
    }
  }

  // Returns where a message's arrow starts. A send from before the window has no rank, so in logical time it is put
  // just before the window's start.
  sendPoint(receipt) {
    if (receipt.send) return this.point(receipt.send);
    const position = this.truePosition(receipt.sentNs) * (1 - this.straight) - 0.02 * this.straight;
    const sender = parseInt(receipt.reference.slice(1));
    return [this.x(position), this.y(sender)];
  }

  messageRelation(receipt) {
    if (receipt.relation === "past" || receipt === this.chosen) return "past";
    const send = receipt.send;
    if (send && (send.relation === "future" || send === this.chosen)) return "future";
    return "";
  }

  drawEvents(visible) {
    const radius = clamp(this.width / Math.max(visible.length / data.nodes, 1) / 4, 2, 4);
    for (const event of visible) {
      const [cx, cy] = this.point(event);
      const classes = `event ${event.role} ${event.relation}`;
      const dot = add(this.canvas, "circle", { class: classes, "data-event": event.id, cx, cy, r: radius });
      add(dot, "title", {}, `${event.id} ${event.description}`);
    }
    for (const event of visible) {
      if (event !== this.chosen && !this.witnessIds.has(event.id)) continue;
      const [cx, cy] = this.point(event);
      add(this.canvas, "circle", { class: event === this.chosen ? "ring" : "ring witness", cx, cy, r: 9 });
    }
  }

  drawGutter() {
    add(this.canvas, "rect", { class: "gutter", width: GUTTER_PX - 4, height: this.height });
    for (let node = 0; node < data.nodes; node++) {
      add(this.canvas, "text", { class: "node", x: 8, y: this.y(node) + 5 }, `n${node}`);
    }
  }

  // The overview is a histogram of the whole window's events, with a box around the part that is in view.
  drawOverview() {
    const overviewX = (position) => ((position + 0.1) / 1.2) * this.width;
    const counts = Array(Math.ceil(this.width / 4)).fill(0);
    for (const event of this.events) counts[Math.floor(overviewX(this.position(event)) / 4)]++;
    const maxCount = Math.max(...counts);
    const bars = counts.map((count, bin) => `M${bin * 4} 24h3v${-Math.ceil((22 * count) / maxCount)}h-3z`);
    const left = overviewX(this.viewStart);
    const width = Math.max(overviewX(this.viewEnd) - left, 2);
    this.overview.replaceChildren();
    add(this.overview, "path", { class: "density", d: bars.join("") });
    add(this.overview, "rect", { class: "view", x: left, width, y: 0.5, height: 25, rx: 3 });
  }

  listen() {
    document.getElementById("true-time").onclick = () => this.changeAxis(0);
    document.getElementById("logical-time").onclick = () => this.changeAxis(1);
    document.getElementById("zoom-in").onclick = () => this.zoom(0.5);
    document.getElementById("zoom-out").onclick = () => this.zoom(2);
    document.getElementById("fit").onclick = () => this.fit(this.events);
    this.menu.onchange = () => this.openWindow(this.menu.selectedIndex);
    this.overview.onpointerdown = (pointer) => this.handleOverviewPointer(pointer);
    this.overview.onpointermove = (pointer) => this.handleOverviewPointer(pointer);
    this.canvas.onkeydown = (key) => this.handleKey(key);
    this.canvas.addEventListener("wheel", (wheel) => this.handleWheel(wheel), { passive: false });
    this.listenToPointers();
  }

  // Returns a pointer's coordinates within the canvas.
  canvasPoint(pointer) {
    const box = this.canvas.getBoundingClientRect();
    return [pointer.clientX - box.left - this.canvas.clientLeft, pointer.clientY - box.top - this.canvas.clientTop];
  }

  // Pressing or dragging on the overview centres the view there.
  handleOverviewPointer(pointer) {
    if (!pointer.buttons) return;
    const x = pointer.clientX - this.overview.getBoundingClientRect().left;
    const middle = (x / this.width) * 1.2 - 0.1;
    const half = this.viewWidth() / 2;
    this.setView(middle - half, middle + half);
  }

  // Plain vertical scrolling is left to the page.
  handleWheel(wheel) {
    if (wheel.ctrlKey || wheel.metaKey) {
      wheel.preventDefault();
      const [x] = this.canvasPoint(wheel);
      this.zoomAt(Math.exp(clamp(wheel.deltaY, -40, 40) / 100), x);
    } else if (Math.abs(wheel.deltaX) > Math.abs(wheel.deltaY)) {
      wheel.preventDefault();
      this.pan(wheel.deltaX);
    }
  }

  handleKey(key) {
    const direction = { ArrowLeft: -1, ArrowRight: 1 }[key.key];
    const zoomFactor = { "+": 0.5, "=": 0.5, "-": 2 }[key.key];
    if (direction) this.chooseNeighbour(direction);
    else if (zoomFactor && !key.ctrlKey && !key.metaKey) this.zoom(zoomFactor);
    else if (key.key === "Escape") this.choose(null);
    else return;
    key.preventDefault();
  }

  // Chooses the event before (-1) or after (1) the chosen one, and brings it into view. If no event is chosen, it
  // chooses the first in view.
  chooseNeighbour(direction) {
    const next = this.chosen ? this.events[this.events.indexOf(this.chosen) + direction] : this.visibleEvents()[0];
    this.choose(next ?? this.chosen);
    if (!this.chosen) return;
    const x = this.x(this.position(this.chosen));
    if (x < GUTTER_PX || x > this.width) this.pan(x - this.width / 2);
  }

  // One pointer drags the view, and two pinch it. A press that hardly moves is a click.
  listenToPointers() {
    const xByPointer = new Map();
    let travelledPx = 0;
    this.canvas.onpointerdown = (pointer) => {
      this.canvas.setPointerCapture(pointer.pointerId);
      // A second finger makes the gesture a pinch, which must never count as a click.
      travelledPx = xByPointer.size ? Infinity : 0;
      const [x] = this.canvasPoint(pointer);
      xByPointer.set(pointer.pointerId, x);
    };
    this.canvas.onpointermove = (pointer) => {
      if (!xByPointer.has(pointer.pointerId)) return;
      const previousX = xByPointer.get(pointer.pointerId);
      const [x] = this.canvasPoint(pointer);
      const otherId = [...xByPointer.keys()].find((id) => id !== pointer.pointerId);
      xByPointer.set(pointer.pointerId, x);
      travelledPx += Math.abs(x - previousX);
      if (otherId === undefined) this.pan(previousX - x);
      else this.pinch(xByPointer.get(otherId), previousX, x);
    };
    this.canvas.onpointercancel = (pointer) => xByPointer.delete(pointer.pointerId);
    this.canvas.onpointerup = (pointer) => {
      const wasDown = xByPointer.delete(pointer.pointerId);
      if (wasDown && travelledPx <= 4) this.chooseAt(this.canvasPoint(pointer));
    };
  }

  // Zooms around the finger at `anchorX`, as the other finger moves from `previousX` to `x`.
  pinch(anchorX, previousX, x) {
    const previousGap = Math.max(Math.abs(previousX - anchorX), 20);
    const gap = Math.max(Math.abs(x - anchorX), 20);
    this.zoomAt(previousGap / gap, anchorX);
  }

  // Chooses the event that is nearest to a point of the canvas, or none if no event is near.
  chooseAt([x, y]) {
    const distance = (event) => {
      const [eventX, eventY] = this.point(event);
      return Math.hypot(eventX - x, eventY - y);
    };
    const near = this.visibleEvents().filter((event) => distance(event) < 20);
    near.sort((a, b) => distance(a) - distance(b));
    // Events of one instant lie on top of each other, and repeated clicks go through them.
    const stack = near.filter((event) => distance(event) < distance(near[0]) + 0.5);
    this.choose(stack[stack.indexOf(this.chosen) + 1] ?? null);
  }
}

const diagram = data.windows.length ? new Diagram() : null;
for (const picture of data.pictures) {
  const section = document.getElementById(picture.check);
  new Picture(section, picture);
  add(section, "button", {}, "Show it in the whole diagram").onclick = () => {
    diagram.reveal(picture.witness);
    document.getElementById("diagram").scrollIntoView();
  };
}
if (data.pictures.length) diagram.reveal(data.pictures[0].witness);
