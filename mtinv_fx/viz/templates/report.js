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
}

for (const table of document.querySelectorAll("table.sortable")) {
  for (const heading of table.tHead.rows[0].cells) {
    heading.tabIndex = 0;
    heading.onclick = () => sortBy(table, heading);
    heading.onkeydown = (event) => event.key === "Enter" && sortBy(table, heading);
  }
}

for (const controls of document.querySelectorAll(".controls")) {
  const rows = [...document.getElementById(controls.dataset.table).tBodies[0].rows];
  const texts = rows.map((row) => [...row.cells].map((cell) => cell.textContent).join(" ").toLowerCase());
  controls.oninput = () => {
    const wanted = controls.querySelector("[type=search]").value.toLowerCase().split(/\s+/);
    const reliableOnly = controls.querySelector("[type=checkbox]")?.checked;
    rows.forEach((row, index) => {
      const doubted = reliableOnly && row.classList.contains("unreliable");
      row.hidden = doubted || !wanted.every((word) => texts[index].includes(word));
    });
    controls.querySelector("output").value = `${rows.filter((row) => !row.hidden).length} of ${rows.length}`;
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
});
