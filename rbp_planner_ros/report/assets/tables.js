// Lets the agents' table be sorted, and a click on a row show that agent's path.

function connectAgentTable(view) {
  const table = document.querySelector("#agents table");
  if (!table) return;
  for (const row of table.tBodies[0].rows) {
    const agent = Number(row.dataset.agent);
    row.style.setProperty("--colour", view.colours[agent]);
    row.addEventListener("click", () => {
      const again = view.chosen === agent;
      table.querySelector(".chosen")?.classList.remove("chosen");
      row.classList.toggle("chosen", !again);
      view.choose(again ? null : agent);
      if (!again) byId("view").scrollIntoView();
    });
  }
  for (const heading of table.tHead.rows[0].cells) {
    heading.addEventListener("click", () => sortBy(table, heading));
  }
}

function sortBy(table, heading) {
  const sign = heading.ariaSort === "ascending" ? -1 : 1;
  for (const other of heading.parentElement.cells) other.ariaSort = null;
  heading.ariaSort = sign > 0 ? "ascending" : "descending";
  const collator = new Intl.Collator("en", { numeric: true });
  const text = (row) => row.cells[heading.cellIndex].textContent.replace(/^\(/, "");
  const compare = (one, other) => parseFloat(one) - parseFloat(other) || collator.compare(one, other);
  const body = table.tBodies[0];
  body.append(...[...body.rows].sort((one, other) => sign * compare(text(one), text(other))));
}
