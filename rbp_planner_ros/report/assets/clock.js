// The time that the page shows, with its slider and its play button.

class Clock {
  constructor(times) {
    [this.first, this.last] = [times[0], times.at(-1)];
    this.time = this.first;
    this.listeners = [];
    this.frame = null;

    byId("player").hidden = times.length < 2;
    Object.assign(byId("time"), { min: this.first, max: this.last });
    byId("time").addEventListener("input", (event) => this.seek(event.target.valueAsNumber));
    byId("play").addEventListener("click", () => (this.frame === null ? this.play() : this.pause()));
    this.show(this.first);
  }

  seek(time) {
    this.pause();
    this.show(time);
  }

  play() {
    if (this.time >= this.last) this.show(this.first);
    byId("play").textContent = "Pause";
    let before = performance.now();
    const advance = () => {
      const now = performance.now();
      this.show(this.time + ((now - before) / 1000) * byId("rate").value);
      before = now;
      if (this.time >= this.last) this.pause();
      else this.frame = requestAnimationFrame(advance);
    };
    this.frame = requestAnimationFrame(advance);
  }

  pause() {
    cancelAnimationFrame(this.frame);
    this.frame = null;
    byId("play").textContent = "Play";
  }

  show(time) {
    this.time = clamp(time, this.first, this.last);
    byId("time").value = this.time;
    byId("now").textContent = `${this.time.toFixed(2)} s`;
    for (const listener of this.listeners) listener(this.time);
  }
}

/** Return where each flat path is at a time, between its samples. */
function positionsAt(paths, times, time) {
  const after = times.findIndex((sample) => sample >= time);
  const next = after < 0 ? times.length - 1 : after;
  const last = Math.max(next - 1, 0);
  const share = next === last ? 1 : (time - times[last]) / (times[next] - times[last]);
  return paths.map((path) =>
    range(3).map((axis) => (1 - share) * path[3 * last + axis] + share * path[3 * next + axis]),
  );
}
