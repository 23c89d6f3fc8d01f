// The 3-D view and its switches.

const MOST_CALLOUTS = 24;
const CROWD = 200; // The paths of more agents hide the drones, so they start switched off.

class View {
  constructor(data, clock) {
    this.data = data;
    this.clock = clock;
    this.element = byId("space");
    this.colours = new Colours(data.culprits);
    this.names = data.names.map(literal);
    this.chosen = null;

    this.boxes = boxesOf(data.boxes);
    this.paths = split(data.positions, data.names.length);
    this.planned = data.flown ? split(data.planned, data.names.length) : this.paths;
    this.lineOf = (path) => simplified(path, data.names.length > CROWD ? 0.03 : 0.004);
    this.spherePaths = split(data.spheres.positions, data.spheres.radii.length);
    this.drones = new Ellipsoids(data.radii, data.radii.map((radius, n) => radius * data.downwash[n]));
    this.spheres = new Ellipsoids(data.spheres.radii, data.spheres.radii);
    this.space = viewedSpace(data, this.boxes);
    this.tilt = data.cut === null ? TILT.outdoors : TILT.indoors;
    this.setUpControls();
    this.map = this.mapLayer();
    this.fixed = this.fixedLayers();
    this.layout = sceneLayout(this.space, camera(this.space, this.element, this.tilt));
    clock.listeners.push(() => this.move());
  }

  setUpControls() {
    const { data, space } = this;
    const offer = (id, useful) => (byId(id).closest("label").hidden = !useful);
    offer("show-paths", !data.culprits);
    byId("show-paths").checked = !data.culprits && data.names.length <= CROWD;
    byId("see-through").checked = Boolean(data.culprits);
    offer("show-grid", data.gridPaths?.length);
    offer("corridors", data.corridors?.length);
    data.corridors?.forEach(({ agent }, n) => byId("corridors").add(new Option(data.names[agent], n)));
    Object.assign(byId("cut"), { min: space[0][2], max: space[1][2] }).value = data.cut ?? space[1][2];
    for (const id of ["show-paths", "show-grid", "corridors"]) {
      byId(id).addEventListener("change", () => this.draw());
    }
    for (const id of ["cut", "see-through"]) {
      offer(id, this.boxes.length);
      byId(id).addEventListener("change", () => {
        this.map = this.mapLayer();
        this.draw();
      });
    }
    const look = (tilt) => Plotly.relayout(this.element, { "scene.camera": camera(space, this.element, tilt) });
    byId("from-above").addEventListener("click", () => look(TILT.above));
    byId("reset-view").addEventListener("click", () => look(this.tilt));
  }

  mapLayer() {
    const height = byId("cut").valueAsNumber;
    const isCut = this.boxes.some(([, upper]) => upper[2] > height);
    byId("cut-height").textContent = isCut ? `${height.toFixed(2)} m` : "no cut";
    byId("legend").textContent = legend(this.data, isCut && height);
    return mapTrace(this.boxes, height, byId("see-through").checked ? 0.3 : 1);
  }

  fixedLayers() {
    const { data, names, colours } = this;
    const size = Math.min(...data.radii, 0.4) / 2;
    const goals = pointsOf(data.goals);
    const layers = {
      bounds: lineTrace(boxesOf(data.bounds).flatMap(outline), { color: "#c3ccd6", width: 1.5 }),
      sphereRoutes: lineTrace(this.spherePaths.map(this.lineOf), { color: SPHERE_COLOUR, width: 2 }),
      goals: diamondTrace(goals, names.map((name) => `${name} goal`), size, colours),
      via: diamondTrace(pointsOf(data.via), "via point", size),
    };
    if (data.culprits) {
      const errands = data.culprits.map((agent) => [pointsOf(this.paths[agent])[0], goals[agent]]);
      layers.errands = lineTrace(errands, { color: RED, width: 2 });
      layers.pool = diamondTrace(pointsOf(data.pool), "pool goal", size);
      layers.places = ringTrace(data.places.map(({ at }) => at), data.places.map(({ label }) => literal(label)));
    }
    return layers;
  }

  pathLayers() {
    const { names, colours } = this;
    const width = names.length > CROWD ? 1.5 : names.length > 20 ? 3 : 5;
    const coloured = agentLines(this.paths.map(this.lineOf), names, colours, { width });
    if (!this.data.flown) return { planned: coloured };
    return { planned: lineTrace(this.planned.map(this.lineOf), { color: INK, width: 1.5 }), tracked: coloured };
  }

  switchedLayers() {
    const { data, names, colours } = this;
    const layers = byId("show-paths").checked ? { ...(this.pathCache ??= this.pathLayers()) } : {};
    if (byId("show-grid").checked) {
      const grid = agentLines(split(data.gridPaths, names.length).map(pointsOf), names, colours, { width: 2 });
      layers.grid = { ...grid, mode: "lines+markers", marker: { size: 1.5, color: INK } };
    }
    const corridors = data.corridors?.[byId("corridors").value];
    if (corridors) {
      const [boxes, color] = [boxesOf(corridors.boxes), colours.of(corridors.agent)];
      const opacity = Math.max(0.2 / boxes.length, 0.005); // They overlap, and their tints add up.
      layers.corridors = { type: "mesh3d", ...boxMesh(boxes), color, opacity, flatshading: true, hoverinfo: "skip" };
      layers.corridorEdges = lineTrace(boxes.flatMap(outline), { color, width: 2 });
    }
    if (this.chosen !== null) layers.chosen = lineTrace([this.lineOf(this.planned[this.chosen])], { color: INK, width: 9 });
    return layers;
  }

  callouts() {
    const { places = [], culprits = [], names } = this.data;
    if (this.chosen !== null) return [callout(this.planned[this.chosen].slice(0, 3), `${names[this.chosen]} start`, INK)];
    const goals = pointsOf(this.data.goals);
    const ends = culprits
      .flatMap((agent) => [
        { at: pointsOf(this.paths[agent])[0], label: `${names[agent]} start` },
        { at: goals[agent], label: `${names[agent]} goal` },
      ])
      .filter(({ at }) => !isNaN(at[0]) && !places.some((place) => segmentDistance(at, place.at, place.at) < 1e-3));
    return [...places, ...ends].slice(0, MOST_CALLOUTS).map(({ at, label }, n) => ({
      ...callout(at, label, RED), ay: n % 2 ? 34 : -34,
    }));
  }

  centres(paths) {
    return positionsAt(paths, this.data.times, this.clock.time);
  }

  choose(agent) {
    this.chosen = agent;
    return this.draw();
  }

  draw() {
    const layers = {
      map: this.map,
      ...this.fixed,
      ...this.switchedLayers(),
      drones: droneTrace(this.drones, this.centres(this.paths), this.names, this.colours),
      spheres: sphereTrace(this.spheres, this.centres(this.spherePaths)),
    };
    const traces = Object.entries(layers).filter(([, trace]) => trace?.x.length);
    this.layout.scene.annotations = this.callouts();
    const config = { responsive: true, displayModeBar: false, plotGlPixelRatio: clamp(devicePixelRatio, 1, 2) };
    return Plotly.react(this.element, traces.map(([uid, trace]) => ({ ...trace, uid })), this.layout, config);
  }

  move() {
    // Plotly's public calls rebuild the whole map for each frame, so its scene is asked directly.
    const scene = this.element._fullLayout?.scene?._scene;
    if (!scene?.traces?.drones?.update) return this.draw();
    for (const [uid, paths] of [["drones", this.paths], ["spheres", this.spherePaths]]) {
      const drawn = scene.traces[uid];
      drawn?.update({ ...drawn.data, ...this[uid].at(this.centres(paths)) });
    }
  }
}

function legend(data, cutHeight) {
  return [
    "Drag to turn, scroll to zoom, right-drag to pan. Drones are drawn as their downwash ellipsoids, goals as diamonds.",
    data.flown && "Coloured paths are tracked; thin dark ones are planned.",
    data.places?.length && "Red rings mark the places at fault.",
    cutHeight !== false && `Obstacles above ${cutHeight.toFixed(2)} m are hidden.`,
    ...data.notes,
  ].filter(Boolean).join(" ");
}
