// Plots over time, each with its limit and with a cursor at the time that the 3-D view shows.

const CHART_MARGIN = { l: 48, r: 16, t: 10, b: 34, autoexpand: false };
const CURVE_COLOURS = { planned: PALETTE[0], tracked: "#dd7300" };

function addElement(parent, name, properties) {
  return parent.appendChild(Object.assign(document.createElement(name), properties));
}

async function drawCharts(charts, names, clock) {
  const ends = charts.flatMap(({ curves }) => curves.map(({ times }) => times.at(-1)));
  const span = [clock.first, Math.max(clock.last, ...ends)];
  // All are placed before any is drawn, so that each knows its width.
  const figures = charts.map(({ key }) => addElement(byId("charts"), "figure", { id: `chart-${key}` }));
  for (const [index, chart] of charts.entries()) {
    const caption = addElement(figures[index], "figcaption", { textContent: chart.title });
    addElement(caption, "span", { textContent: chart.unit });
    for (const { label } of chart.curves) {
      addElement(caption, "b", { textContent: label, style: `color: ${CURVE_COLOURS[label]}` });
    }
    const plot = addElement(figures[index], "div", { className: "plot" });
    const curves = chart.curves.map((curve) => curveTrace(curve, names));
    await Plotly.newPlot(plot, curves, chartLayout(chart, span), { responsive: true, displayModeBar: false });
    plot.on("plotly_click", ({ points }) => clock.seek(points[0].x));
    addCursor(figures[index], plot, clock);
  }
}

function curveTrace({ label, times, values, agents }, names) {
  return {
    name: label, x: times, y: values, mode: "lines", line: { color: CURVE_COLOURS[label], width: 1.6 },
    text: Array.from(agents, (agent) => names[agent]),
    hovertemplate: "%{y:.3f}: %{text}<extra></extra>",
  };
}

function chartLayout({ limit, is_floor: isFloor, curves }, span) {
  const axis = { gridcolor: "#edf0f4", zeroline: false };
  const layout = {
    margin: CHART_MARGIN, font: FONT, hovermode: "x", showlegend: false,
    xaxis: { ...axis, range: [...span], ticksuffix: " s", hoverformat: ".2f" },
    yaxis: { ...axis, fixedrange: true, rangemode: "tozero" },
  };
  if (limit === null) return layout;
  const values = curves.flatMap((curve) => [...curve.values]).filter(Number.isFinite);
  const [least, most] = [Math.min(isFloor ? limit : 0, ...values), Math.max(limit, ...values)];
  const room = 0.14 * (most - least || 1);
  layout.yaxis.range = isFloor ? [least - room, most + room / 2] : [0, most + room];
  layout.shapes = [
    { type: "line", xref: "paper", x0: 0, x1: 1, y0: limit, y1: limit, line: { color: RED, width: 1.2, dash: "dash" } },
  ];
  layout.annotations = [{
    text: `limit ${limit}`, xref: "paper", x: 0, y: limit, xanchor: "left", yanchor: isFloor ? "top" : "bottom",
    showarrow: false, font: { color: RED, size: 11 },
  }];
  return layout;
}

/** The cursor is a plain element, which moves without a new plot. */
function addCursor(figure, plot, clock) {
  const { l, r, t, b } = CHART_MARGIN;
  const cursor = addElement(figure, "div", { className: "cursor" });
  Object.assign(cursor.style, { bottom: `${b}px`, height: `${plot.clientHeight - t - b}px` });
  const place = () => {
    const [from, to] = plot.layout.xaxis.range;
    const share = (clock.time - from) / (to - from);
    cursor.hidden = share < 0 || share > 1;
    cursor.style.left = `calc(${l}px + (100% - ${l + r}px) * ${share})`;
  };
  clock.listeners.push(place);
  plot.on("plotly_relayout", place);
  place();
}
