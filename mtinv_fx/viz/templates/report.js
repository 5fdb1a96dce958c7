"use strict";

const words = new Intl.Collator("en", { numeric: true });

function sortBy(table, heading) {
  const ascending = heading.getAttribute("aria-sort") !== "ascending";
  for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", ascending ? "ascending" : "descending");
  const isText = heading.classList.contains("w");
  const keyed = [...table.tBodies[0].rows].map((row) => {
    const text = row.cells[heading.cellIndex].textContent;
    return { row, key: isText ? text : parseFloat(text.replace("inf", "Infinity")) };
  });
  const sign = ascending ? 1 : -1;
  keyed.sort((a, b) =>
    isText ? sign * words.compare(a.key, b.key) : isNaN(a.key) - isNaN(b.key) || sign * (a.key - b.key),
  );
  // Emptied first: moving rows within a long table is slow.
  table.tBodies[0].replaceChildren();
  for (const { row } of keyed) table.tBodies[0].append(row);
  document.querySelector(`[data-table="${table.id}"]`)?.oninput();
}

for (const table of document.querySelectorAll("table.sortable")) {
  for (const heading of table.tHead.rows[0].cells) {
    heading.tabIndex = 0;
    heading.onclick = () => sortBy(table, heading);
    heading.onkeydown = (event) => event.key === "Enter" && sortBy(table, heading);
  }
}

for (const controls of document.querySelectorAll(".controls")) {
  const body = document.getElementById(controls.dataset.table).tBodies[0];
  const textOf = (row) => [...row.cells].map((cell) => cell.textContent).join(" ").toLowerCase();
  const texts = new Map([...body.rows].map((row) => [row, textOf(row)]));
  const showAll = controls.querySelector("button");
  let limit = Number(controls.dataset.rows);
  controls.oninput = () => {
    const wanted = controls.querySelector("[type=search]").value.toLowerCase().split(/\s+/);
    const reliableOnly = controls.querySelector("[type=checkbox]")?.checked;
    let matches = 0;
    for (const row of [...body.rows]) {
      const doubted = reliableOnly && row.classList.contains("unreliable");
      const matching = !doubted && wanted.every((word) => texts.get(row).includes(word));
      row.hidden = !matching || ++matches > limit;
    }
    const cut = matches > limit ? `; the first ${limit} are shown` : "";
    controls.querySelector("output").value = `${matches} of ${texts.size}${cut}`;
    showAll.hidden = !cut;
  };
  showAll.onclick = () => {
    limit = Infinity;
    controls.oninput();
  };
  controls.oninput();
  controls.hidden = false;
}

for (const link of document.querySelectorAll("a[href^='#record-']")) {
  link.onclick = () => {
    document.querySelector(link.hash).open = true;
  };
}

addEventListener("beforeprint", () => {
  for (const details of document.querySelectorAll("details")) details.open = true;
  for (const button of document.querySelectorAll(".controls button")) button.click();
});
