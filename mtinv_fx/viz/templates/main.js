// Joins the filters, the plots, the tables and the event's dialog.

const data = JSON.parse(document.getElementById("data").textContent);

for (const [name, columns] of Object.entries(data.tables)) {
  const root = document.getElementById(name);
  if (root) new Table(root, columns);
}

if (data.times.length) {
  const dialog = new EventDialog(document.getElementById("event"), data, () => table);
  const onOpen = (row) => dialog.open(row);
  const classOf = (row) => (data.kinds[row] === "unreliable" ? "unreliable" : "");
  const table = new Table(document.getElementById("events"), data.events, { onOpen, classOf });
  const filters = new Filters(document.getElementById("filters"), data, () => {
    const shown = filters.apply();
    table.filter(shown);
    plots.show(shown);
    document.getElementById("count").value =
      `${counted(table.rows.length)} of ${counted(shown.length)} events`;
    document.getElementById("explore").dataset.colour = filters.value("colour") ?? "class";
  });
  const plots = new Plots(data, filters, onOpen);
}

addEventListener("beforeprint", () => {
  for (const details of document.querySelectorAll("details")) details.open = true;
});
