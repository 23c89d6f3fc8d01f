// Draws the page. The verdict and the tables are plain HTML, and are there already.

const data = readData();
const clock = new Clock(data.view.times);
const view = new View(data.view, clock);

for (const link of document.querySelectorAll("[data-time]")) {
  link.addEventListener("click", () => clock.seek(Number(link.dataset.time)));
}
connectAgentTable(view);
await view.draw();
await new Promise((resume) => setTimeout(resume)); // Lets the browser show the 3-D view first.
await drawCharts(data.charts, view.names, clock);
document.body.dataset.drawn = performance.now().toFixed(0);
