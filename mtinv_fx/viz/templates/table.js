// A long table. Only one page of rows is ever in the document, so nothing freezes.

const PAGE_ROWS = 100;
const words = new Intl.Collator("en", { numeric: true });

/** A new element. Children that are strings stay text. */
function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

function formatted(value, form) {
  if (!form) return value;
  if (value === null) return "–";
  const digits = Number(form.slice(1, -1));
  const text = form.endsWith("f") ? value.toFixed(digits) : value.toPrecision(digits);
  return Number(text) === 0 ? text.replace("-", "") : text;
}

const counted = (count) => count.toLocaleString("en");

class Table {
  #root;
  #columns;
  #options;
  #order; // every row, as sorted
  #shown = null; // a flag for each row, or null for all
  #page = 0;

  /** `root` holds a table and its pager. options: `onOpen(row)` and `classOf(row)`. */
  constructor(root, columns, options = {}) {
    this.#root = root;
    this.#columns = Object.values(columns).filter((column) => column.listed);
    this.#options = options;
    this.#order = [...this.#columns[0].values.keys()];
    root.querySelector("thead tr").append(...this.#columns.map((each) => this.#heading(each)));
    for (const button of root.querySelectorAll("[data-turn]")) {
      button.onclick = () => this.#draw(this.#page + Number(button.dataset.turn));
    }
    this.#draw(0);
  }

  /** The rows that pass the filter, as sorted. */
  get rows() {
    return this.#shown ? this.#order.filter((row) => this.#shown[row]) : this.#order;
  }

  filter(shown) {
    this.#shown = shown;
    this.#draw(0);
  }

  #heading(column) {
    const button = element("button", {}, column.name, element("small", {}, column.unit || "\xa0"));
    const heading = element("th", { className: column.form ? "" : "w" }, button);
    heading.onclick = () => {
      const sign = heading.ariaSort === "ascending" ? -1 : 1;
      for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
      heading.ariaSort = sign > 0 ? "ascending" : "descending";
      const { values } = column;
      const byText = (a, b) => sign * words.compare(values[a], values[b]);
      const byValue = (a, b) =>
        (values[a] === null) - (values[b] === null) || sign * (values[a] - values[b]);
      this.#order.sort(column.form ? byValue : byText);
      this.#draw(0);
    };
    return heading;
  }

  #draw(page) {
    const [root, rows, first] = [this.#root, this.rows, page * PAGE_ROWS];
    const visible = rows.slice(first, first + PAGE_ROWS);
    this.#page = page;
    root.querySelector("tbody").replaceChildren(...visible.map((row) => this.#row(row)));
    root.querySelector(".scroll").scrollTop = 0;
    root.querySelector(".pager").hidden = rows.length <= PAGE_ROWS;
    root.querySelector(".pager output").value =
      `Rows ${counted(first + 1)} to ${counted(first + visible.length)} of ${counted(rows.length)}`;
    const [back, on] = root.querySelectorAll("[data-turn]");
    back.disabled = page === 0;
    on.disabled = first + PAGE_ROWS >= rows.length;
  }

  #row(row) {
    const { onOpen, classOf } = this.#options;
    const cells = this.#columns.map(({ values, form }) =>
      element("td", { className: form ? "" : "w" }, formatted(values[row], form)),
    );
    const line = element("tr", { className: classOf?.(row) ?? "" }, ...cells);
    if (onOpen) {
      cells[0].append(element("button", { className: "link" }, cells[0].firstChild));
      line.onclick = () => onOpen(row);
    }
    return line;
  }
}
