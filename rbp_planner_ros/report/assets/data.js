// Reads the page's data. The scripts are joined into one module, in the order of document.py.

const range = (count) => Array.from({ length: count }, (_, index) => index);
const clamp = (value, least, most) => Math.min(Math.max(value, least), most);

const RED = "#d92626";
const INK = "#1c2733";
const PALETTE = [
  "#2f6fde", "#f08c1a", "#18a572", "#d6459b", "#8257e0",
  "#12a9c9", "#c9a800", "#e5604d", "#6aa82c", "#3f4fa8",
];

function readData() {
  return JSON.parse(byId("data").textContent, (_, value) => {
    if (value?.float32 === undefined) return value;
    const text = atob(value.float32);
    const bytes = new Uint8Array(text.length);
    for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
    return new Float32Array(bytes.buffer);
  });
}

/** Cut a flat array into `count` equal parts. */
function split(flat, count) {
  const size = flat.length / count;
  return range(count).map((index) => flat.subarray(index * size, (index + 1) * size));
}

/** Turn a flat array into a list of [x, y, z]. */
function pointsOf(flat) {
  return range(flat.length / 3).map((at) => [flat[3 * at], flat[3 * at + 1], flat[3 * at + 2]]);
}

/** Turn a flat array into a list of [lower, upper] corners. */
const boxesOf = (flat) => split(flat, flat.length / 6).map(pointsOf);

const isKnown = (point) => point.every(Number.isFinite);
const vector = (point) => new THREE.Vector3(...point);

/** Agents' colours. On a failure page they tell the agents at fault from the rest. */
function agentColours({ names, culprits }) {
  if (culprits) return names.map((_, agent) => (culprits.includes(agent) ? RED : "#8fa9cf"));
  return names.map((_, agent) => PALETTE[agent % PALETTE.length]);
}
