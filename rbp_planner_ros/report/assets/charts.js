// Plots over time, in SVG, each with its limit and with a cursor at the time that the 3-D view shows.

const MARGIN = { left: 48, right: 16, top: 10, bottom: 30 }; // Pixels.
const LEAST_DRAG = 6; // Pixels. A shorter drag is a click.
const CURVE_COLOURS = { planned: PALETTE[0], tracked: "#dd7300" };

function drawCharts(charts, names, clock) {
  const ends = charts.flatMap(({ curves }) => curves.map(({ times }) => times.at(-1)));
  const span = [clock.first, Math.max(clock.last, ...ends, clock.first + 0.01)];
  for (const chart of charts) {
    const figure = addElement(byId("charts"), "figure", { id: `chart-${chart.key}` });
    const caption = addElement(figure, "figcaption", { textContent: chart.title });
    addElement(caption, "span", { textContent: chart.unit });
    for (const { label } of chart.curves) {
      addElement(caption, "b", { textContent: label, style: `color: ${CURVE_COLOURS[label]}` });
    }
    new Plot(addElement(figure, "div", { className: "plot" }), chart, span, names, clock);
  }
}

/** Return the lowest and the highest value to show, with room for the limit's label. */
function valueRange({ limit, is_floor: isFloor, curves }) {
  const values = [...curves.flatMap((curve) => [...curve.values]), limit].filter(Number.isFinite);
  const [least, most] = [isFloor ? Math.min(...values) : 0, Math.max(...values)];
  const room = 0.14 * (most - least || 1);
  return isFloor ? [least - room, most + room / 2] : [0, most + room];
}

class Plot {
  constructor(element, chart, wholeSpan, names, clock) {
    Object.assign(this, { element, chart, names, clock, span: wholeSpan, pressedAt: null });
    this.values = valueRange(chart);
    this.svg = addSvg(element, "svg", { role: "img", "aria-label": `${chart.title} over time` });
    this.tip = new Tip(element);
    this.svg.addEventListener("pointerdown", (event) => this.press(event));
    this.svg.addEventListener("pointermove", (event) => this.point(event));
    this.svg.addEventListener("pointerup", (event) => this.release(event));
    this.svg.addEventListener("pointercancel", () => this.zoom(this.span));
    this.svg.addEventListener("pointerleave", () => this.marks.replaceChildren());
    this.svg.addEventListener("dblclick", () => this.zoom(wholeSpan));
    clock.listeners.push(() => this.placeCursor());
    new ResizeObserver(() => this.draw()).observe(element);
  }

  // Pixels count from the top left corner of the area inside the margins.
  xOf(time) {
    return THREE.MathUtils.mapLinear(time, ...this.span, 0, this.width);
  }

  yOf(value) {
    return THREE.MathUtils.mapLinear(value, ...this.values, this.height, 0);
  }

  timeAt(event) {
    const x = pointerIn(this.svg, event)[0] - MARGIN.left;
    return THREE.MathUtils.mapLinear(clamp(x, 0, this.width), 0, this.width, ...this.span);
  }

  draw() {
    const width = (this.width = Math.max(this.element.clientWidth - MARGIN.left - MARGIN.right, 1));
    const height = (this.height = Math.max(this.element.clientHeight - MARGIN.top - MARGIN.bottom, 1));
    this.svg.replaceChildren();
    const axes = addSvg(this.svg, "g", { transform: `translate(${MARGIN.left} ${MARGIN.top})` });
    const scale = ([from, to], count) => ticks(from, to, roundStep((to - from) / count));
    for (const time of scale(this.span, width / 55)) {
      const x = this.xOf(time);
      addSvg(axes, "line", { class: "grid", x1: x, x2: x, y2: height });
      addSvg(axes, "text", { x, y: height + 17, "text-anchor": "middle" }, `${time} s`);
    }
    for (const value of scale(this.values, 6)) {
      const y = this.yOf(value);
      addSvg(axes, "line", { class: "grid", x2: width, y1: y, y2: y });
      addSvg(axes, "text", { x: -6, y: y + 4, "text-anchor": "end" }, value);
    }

    const area = addSvg(axes, "svg", { width, height }); // It cuts off what a zoom leaves outside.
    for (const curve of this.chart.curves) {
      addSvg(area, "path", { class: "curve", stroke: CURVE_COLOURS[curve.label], d: this.pathOf(curve) });
    }
    const { limit, is_floor: isFloor } = this.chart;
    if (limit !== null) {
      const y = this.yOf(limit);
      addSvg(area, "line", { class: "limit", x2: width, y1: y, y2: y });
      addSvg(area, "text", { class: "limit", x: 2, y: y + (isFloor ? 13 : -5) }, `limit ${limit}`);
    }
    this.cursor = addSvg(area, "line", { class: "cursor", y2: height });
    this.marks = addSvg(area, "g");
    this.placeCursor();
  }

  /** Return a curve as an SVG path, with a gap wherever it has no value. */
  pathOf({ times, values }) {
    const steps = Array.from(values, (value, n) => {
      if (!Number.isFinite(value)) return "";
      const place = `${this.xOf(times[n]).toFixed(1)},${this.yOf(value).toFixed(1)}`;
      return Number.isFinite(values[n - 1]) ? `L${place}` : `M${place}h0`;
    });
    return steps.join("");
  }

  placeCursor() {
    const x = this.xOf(this.clock.time);
    if (this.cursor) setAttributes(this.cursor, { x1: x, x2: x });
  }

  /** Return each curve's sample nearest to a time, where it has one close by. */
  samplesNear(time) {
    return this.chart.curves.flatMap(({ label, times, values, agents }) => {
      const n = times.reduce((best, at, index) => (Math.abs(at - time) < Math.abs(times[best] - time) ? index : best), 0);
      const isCovered = time >= times[0] - 0.05 && time <= times.at(-1) + 0.05 && Number.isFinite(values[n]);
      return isCovered ? [{ label, time: times[n], value: values[n], agent: agents[n] }] : [];
    });
  }

  press(event) {
    if (event.button !== 0) return;
    this.pressedAt = this.timeAt(event);
    this.svg.setPointerCapture(event.pointerId);
  }

  /** Return the times from the press to the pointer, if that is a drag. */
  dragged(event) {
    if (this.pressedAt === null) return null;
    const [from, to] = [this.pressedAt, this.timeAt(event)].sort((one, other) => one - other);
    return this.xOf(to) - this.xOf(from) >= LEAST_DRAG ? [from, to] : null;
  }

  point(event) {
    this.marks.replaceChildren();
    const [left, right] = this.dragged(event)?.map((time) => this.xOf(time)) ?? [];
    if (right) addSvg(this.marks, "rect", { class: "selection", x: left, width: right - left, height: this.height });
    const samples = this.samplesNear(this.timeAt(event));
    if (!samples.length) return this.tip.hide();
    for (const { label, time, value } of samples) {
      addSvg(this.marks, "circle", { cx: this.xOf(time), cy: this.yOf(value), r: 3.5, fill: CURVE_COLOURS[label] });
    }
    const rows = samples.map(({ label, value, agent }) => `${label} ${value.toFixed(3)}: ${this.names[agent]}`);
    this.tip.show([`${samples[0].time.toFixed(2)} s`, ...rows].join("\n"), pointerIn(this.svg, event));
  }

  release(event) {
    const [span, time] = [this.dragged(event), this.timeAt(event)];
    if (span) return this.zoom([span[0], Math.max(span[1], span[0] + 0.01)]);
    if (this.pressedAt !== null) this.clock.seek(this.samplesNear(time)[0]?.time ?? time);
    this.pressedAt = null;
  }

  zoom(span) {
    Object.assign(this, { span, pressedAt: null });
    this.draw();
  }
}
