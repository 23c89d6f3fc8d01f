// Draws the page. The verdict and the tables are plain HTML, and are there already.

const data = readData();
const clock = new Clock(data.view.times);
const view = new View(data.view, clock);

for (const link of document.querySelectorAll("[data-time]")) {
  link.addEventListener("click", () => clock.seek(Number(link.dataset.time)));
}
connectAgentTable(view);
drawCharts(data.charts, data.view.names, clock);

// The first frame draws everything, and the second begins once that has been handed to the screen.
await new Promise(requestAnimationFrame);
await new Promise(requestAnimationFrame);
document.body.dataset.drawn = performance.now().toFixed(0);
