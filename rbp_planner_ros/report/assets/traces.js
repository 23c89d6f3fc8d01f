// The things in the 3-D view, as Plotly traces. Each holds all agents: many traces are slow.

const SPHERE_COLOUR = "#4a5563";
const LIGHT = {
  lighting: { ambient: 0.68, diffuse: 0.5, specular: 0.05, fresnel: 0, facenormalsepsilon: 0, vertexnormalsepsilon: 0 },
  lightposition: { x: -3e4, y: 6e4, z: 1e5 },
};

/** Agents' colours. On a failure page they tell the agents at fault from the rest. */
class Colours {
  constructor(culprits) {
    this.list = culprits ? ["#8fa9cf", RED] : PALETTE;
    this.index = culprits ? (agent) => +culprits.includes(agent) : (agent) => agent % PALETTE.length;
    // Numbers on a stepped scale, because Plotly is slow to parse a colour for each vertex.
    const count = this.list.length;
    const colorscale = this.list.flatMap((colour, n) => [[n / count, colour], [(n + 1) / count, colour]]);
    this.scale = { colorscale, cmin: -0.5, cmax: count - 0.5, showscale: false };
  }

  of(agent) {
    return this.list[this.index(agent)];
  }
}

function lineTrace(lines, style) {
  const { x, y, z } = joined(lines);
  return { type: "scatter3d", mode: "lines", x, y, z, line: style, hoverinfo: "skip" };
}

/** One line for each agent, in its colour. */
function agentLines(lines, names, colours, style) {
  const { owners, ...points } = joined(lines);
  return {
    type: "scatter3d", mode: "lines", ...points,
    line: { color: owners.map(colours.index), ...colours.scale, ...style },
    text: owners.map((agent) => names[agent]), hoverinfo: "text+x+y+z",
  };
}

/** Small solids: Plotly's markers would add shaders that are slow to compile. */
function diamondTrace(points, labels, size, colours) {
  const sizes = points.map(() => size);
  const bodies = new Ellipsoids(sizes, sizes, [4, 1]);
  return {
    type: "mesh3d", ...bodies.at(points), ...bodies.triangles, ...LIGHT, flatshading: true,
    ...(colours ? { intensity: bodies.owners.map(colours.index), ...colours.scale } : { color: INK }),
    text: Array.isArray(labels) ? bodies.owners.map((point) => labels[point]) : labels, hoverinfo: "text+x+y+z",
  };
}

function ringTrace(points, labels) {
  const marker = { color: RED, size: 12, symbol: "circle-open" };
  return { type: "scatter3d", mode: "markers", ...columns(points), marker, text: labels, hoverinfo: "text+x+y+z" };
}

function droneTrace(bodies, centres, names, colours) {
  return {
    type: "mesh3d", ...bodies.at(centres), ...bodies.triangles, ...LIGHT,
    intensity: bodies.owners.map(colours.index), ...colours.scale,
    text: bodies.owners.map((agent) => names[agent]), hoverinfo: "text",
  };
}

function sphereTrace(bodies, centres) {
  return {
    type: "mesh3d", ...bodies.at(centres), ...bodies.triangles, ...LIGHT, color: SPHERE_COLOUR,
    text: bodies.owners.map((sphere) => `moving obstacle ${sphere + 1}`), hoverinfo: "text",
  };
}

/** The map below a height, lighter towards the top. */
function mapTrace(boxes, height, opacity) {
  const below = boxes.filter(([lower]) => lower[2] <= height);
  const mesh = boxMesh(below.map(([lower, [x, y, z]]) => [lower, [x, y, Math.min(z, height)]]));
  return {
    type: "mesh3d", ...mesh, ...LIGHT, flatshading: true, opacity, hoverinfo: "skip",
    intensity: mesh.z, colorscale: [[0, "#8494a6"], [1, "#ccd5df"]], showscale: false,
  };
}

/** A label with a pointer. `text` is a user's own. */
function callout([x, y, z], text, colour) {
  return {
    x, y, z, text: literal(text), ax: 0, ay: -34, arrowcolor: colour, arrowwidth: 1, arrowhead: 0,
    font: { color: colour }, bgcolor: "rgba(255, 255, 255, 0.9)", bordercolor: colour, borderpad: 2,
  };
}
